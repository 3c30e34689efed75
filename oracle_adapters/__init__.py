"""Oracles: everything that turns one theta into a label, +1 for safe and -1 for unsafe.

oracle = FunctionOracle(lambda theta: theta["gain"] < 4)
oracle.label({"gain": 2.0})   # +1
"""

from importlib import import_module
from typing import TYPE_CHECKING

from oracle_adapters.core.errors import InputError, OracleError, SafesetError, SimulationError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.outcome import Outcome

if TYPE_CHECKING:
    from oracle_adapters.command.oracle import CommandOracle
    from oracle_adapters.core.requirements import Requirement
    from oracle_adapters.fmu import FmuOracle
    from oracle_adapters.human import HumanOracle
    from oracle_adapters.python.function import FunctionOracle
    from oracle_adapters.python.ode import OdeOracle
    from oracle_adapters.zeromq import ZmqOracle, serve
    from oracle_adapters.zeromq.matlab import MatlabOracle

__all__ = [
    "CommandOracle",
    "FmuOracle",
    "FunctionOracle",
    "HumanOracle",
    "InputError",
    "MatlabOracle",
    "OdeOracle",
    "Oracle",
    "OracleError",
    "Outcome",
    "Requirement",
    "SafesetError",
    "SimulationError",
    "ZmqOracle",
    "serve",
]

# Every worker process imports this package, so it loads only the oracle in use.
_HOMES = {
    "CommandOracle": "command.oracle",
    "FmuOracle": "fmu",
    "FunctionOracle": "python.function",
    "HumanOracle": "human",
    "MatlabOracle": "zeromq.matlab",
    "OdeOracle": "python.ode",
    "Requirement": "core.requirements",
    "ZmqOracle": "zeromq",
    "serve": "zeromq",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
