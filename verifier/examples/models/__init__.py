"""The Python models of the examples. `safeset init` copies the ones that a study names."""
