"""Simulators in another process, language or machine, over ZeroMQ. docs/external-simulators.md has the protocol.

verify(ZmqOracle(command=["python", "worker.py"]), {"a": (-3, 3)}, budget=100, workers=4)
serve(lambda theta: theta["a"] < 1)   # in worker.py
"""

from oracle_adapters.zeromq.oracle import ZmqOracle
from oracle_adapters.zeromq.worker import serve

__all__ = ["ZmqOracle", "serve"]
