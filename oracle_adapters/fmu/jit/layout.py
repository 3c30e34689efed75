"""How values and objects lie in memory, on which Python and the machine code must agree.

Every value takes one word of 8 bytes: a double, or else an integer or an address. An object is a row of words: itself
as a Python object, its class's table of methods, and its fields. A list is its length and then its objects' addresses.
A method takes its object last, where C libraries pass the `user_data` of a callback.
"""

import inspect
from collections.abc import Callable
from ctypes import CFUNCTYPE, POINTER, c_double, c_int, c_int8, c_ssize_t, c_void_p, py_object
from dataclasses import dataclass, field
from types import UnionType
from typing import Annotated, Any, Protocol, TypeAlias, TypeVar, get_args, get_origin

_Item = TypeVar("_Item")


class Buffer(Protocol[_Item]):
    """An array of ctypes or NumPy, or a pointer. Machine code checks no bounds, and knows no negative index."""

    def __getitem__(self, at: int, /) -> _Item: ...
    def __setitem__(self, at: int, value: _Item, /) -> None: ...


Doubles: TypeAlias = Annotated[Buffer[float], POINTER(c_double)]
Ints: TypeAlias = Annotated[Buffer[int], POINTER(c_int)]
Bytes: TypeAlias = Annotated[Buffer[int], POINTER(c_int8)]
Address: TypeAlias = Annotated[Any, c_void_p]
"""Memory that is only passed on to C."""

Kind: TypeAlias = Any
"""float, int, bool, None, a type of ctypes, a subclass of Native or a list of one."""

TABLE_WORD, FIRST_FIELD_WORD = 1, 2

RAISED: "py_object[BaseException]" = py_object()
"""The exception on its way up through machine code, which looks here after each call of a method. Else NULL."""


def kind_of(annotation: Any) -> Kind:
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if isinstance(annotation, UnionType):  # an object or None
        return get_args(annotation)[0]
    return py_object if annotation in (str, Exception) else annotation


def is_native(kind: Kind) -> bool:
    return hasattr(kind, "layout")


@dataclass(frozen=True)
class TableMethod:
    index: int
    """In the table of methods."""
    parameters: dict[str, Kind]
    result: Kind

    @classmethod
    def of(cls, function: Callable[..., Any], index: int) -> "TableMethod":
        kinds = {name: kind_of(each) for name, each in inspect.get_annotations(function).items()}
        result = kinds.pop("return")
        return cls(index, kinds, result)

    def prototype(self, of_objects: Any) -> Any:
        """Its type as a C function, given the C type to use for each Native."""
        numbers: dict[Kind, Any] = {float: c_double, int: c_ssize_t, bool: c_ssize_t}
        kinds = (self.result, *self.parameters.values())
        return CFUNCTYPE(*(of_objects if is_native(kind) else numbers.get(kind, kind) for kind in kinds), of_objects)


@dataclass(frozen=True)
class ClassLayout:
    """Of a class. That of a subclass starts with its parent's."""

    fields: dict[str, tuple[int, Kind]] = field(default_factory=dict)
    """The word and the kind of each."""
    methods: dict[str, TableMethod] = field(default_factory=dict)
