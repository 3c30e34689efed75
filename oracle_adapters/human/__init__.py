"""A person as the oracle: in a browser, at a terminal, or by spreadsheet."""

from oracle_adapters.human.oracle import HumanOracle

__all__ = ["HumanOracle"]
