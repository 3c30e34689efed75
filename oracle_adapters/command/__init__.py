"""Simulators that are programs: the command that starts one, what it reports, and one run of it for each query."""
