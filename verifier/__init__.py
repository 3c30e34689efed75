"""Map where a black-box simulator meets its requirement.

result = verify(lambda theta: theta["a"] < theta["b"] ** 2, {"a": (-3, 3), "b": (-3, 3)}, budget=100)
result.predict([[0.5, 1.0]])
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from verifier.api import verify
    from verifier.classifier import SafeSetClassifier
    from verifier.learner import Learner, Strategy
    from verifier.result import Result, load
    from verifier.study.loader import Study, load_study

__all__ = ["Learner", "Result", "SafeSetClassifier", "Strategy", "Study", "load", "load_study", "verify"]

# Worker processes and `safeset --help` import this package, and need none of the numerical libraries.
_HOMES = {
    "Learner": "learner",
    "Result": "result",
    "SafeSetClassifier": "classifier",
    "Strategy": "learner",
    "Study": "study.loader",
    "load": "result",
    "load_study": "study.loader",
    "verify": "api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
