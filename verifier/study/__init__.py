"""The study file: its tables, and the oracle that it describes."""
