"""The default strategy, which has no settings. docs/method.md explains each step."""

from verifier.learning.auto.strategy import Auto

__all__ = ["Auto"]
