import sys
import typing

# rtamt pins an ANTLR that imports typing.io, which Python 3.13 removed.
sys.modules.setdefault("typing.io", typing)
