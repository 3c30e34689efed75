"""Functional Mock-up Units as oracles: FMI 1.0, 2.0 and 3.0, alone or coupled, always in a child process.

with FmuOracle("cl_mrac.fmu", "always[0, 40] abs(e1) <= 1") as oracle:
    oracle.label({"theta1": 1.0, "theta2": 2.0})   # +1
"""

from oracle_adapters.fmu.oracle import FmuOracle

__all__ = ["FmuOracle"]
