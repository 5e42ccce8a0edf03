"""The demo claims no gain that it has not made."""

import pytest

from qiskit_clp._demo.simulated import _gain


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (0.1, "none: the error is the same"),
        (0.2, "none: the error is larger, in this draw of the shots"),
        (0.0, "the error is gone, in this draw of the shots"),
    ],
)
def test_the_gain_is_put_in_words_where_a_ratio_would_mislead(after, words):
    assert _gain(0.1, after, sampled=True) == words
