"""The comparison at equal total shots, to which ``benchmarks.peer_mitiq`` adds its rows."""
