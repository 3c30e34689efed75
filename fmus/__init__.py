"""The example FMUs, built from their C sources with the system's compiler.

path = fmus.build("cl_mrac", folder)   # folder/cl_mrac.fmu
"""

from fmus.packing import build

__all__ = ["build"]
