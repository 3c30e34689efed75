"""The log of a run: writing it so that nothing is lost, and reading, resuming, replaying and exporting it."""
