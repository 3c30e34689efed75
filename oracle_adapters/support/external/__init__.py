"""What the simulators that safeset does not step itself have in common: their command, report and verdict."""
