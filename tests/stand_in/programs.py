"""The service's side of the executor: read a program, run it, and write its result."""

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

_CONVERTER = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]


class Program:
    """A program as it arrived."""

    def __init__(self, text):
        self._model = _CONVERTER.model.model_validate_json(text)
        self.decoded, self.options = _CONVERTER.decoder(self._model)

    def run(self, device, rng):
        """Return the result, as the text that the service would send."""
        data = []
        for item in self.decoded.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
                arrays = broadcast_sample(item.samplex, item.samplex_arguments, item.shape, rng)
                values = arrays.pop("parameter_values", np.empty(0))
            else:
                arrays, values = {}, item.circuit_arguments
            values = values.reshape(item.size(), item.circuit.num_parameters).astype(float)
            for name, bits in device.run(item.circuit, values, self.decoded.shots, rng).items():
                arrays[name] = bits.reshape(*item.shape, *bits.shape[1:])
            results = {name: CompressedTensorModel.from_numpy(a) for name, a in arrays.items()}
            data.append({"results": results, "metadata": {}})
        sent = self._model.quantum_program
        return schema.QuantumProgramResultModel(
            data=data,
            metadata={"chunk_timing": []},
            passthrough_data=sent.passthrough_data,
            semantic_role=sent.semantic_role,
        ).model_dump_json()
