"""Objects that Python and machine code share, and the calls between the two."""

import inspect
from array import array
from collections.abc import Callable
from ctypes import POINTER, Array, _CFuncPtr, addressof, c_void_p, py_object  # type: ignore[attr-defined]
from functools import cache, wraps
from types import GenericAlias
from typing import Any, ClassVar, Self, TypeVar, cast, get_origin

import numpy as np

from oracle_adapters.fmu.jit.layout import (
    FIRST_FIELD_WORD,
    RAISED,
    TABLE_WORD,
    ClassLayout,
    Kind,
    TableMethod,
    is_native,
    kind_of,
)
from oracle_adapters.fmu.jit.machine_code import compile_methods, why_interpreted

_Function = TypeVar("_Function", bound=Callable[..., Any])

_RAISED_ADDRESS = c_void_p.from_buffer(RAISED)


def callback(function: _Function) -> _Function:
    """Let compiled methods call this one, or whatever overrides it. What it raises passes up through them."""
    vars(function)["in_table"] = True
    return function


def compiled(function: _Function) -> _Function:
    """Run this method of a Native as machine code."""

    @wraps(function)
    def method(self: "Native", *arguments: object) -> object:
        if (entry := self._table.entries.get(function)) is None:
            return function(self, *arguments)
        result = entry(*arguments, self)
        if RAISED:
            raise _take_raised()
        return result

    vars(method)["source"] = function
    return callback(cast(_Function, method))


class Native:
    """The attributes that a subclass annotates are its fields, which compiled methods see. Numbers start at 0."""

    layout: ClassVar[ClassLayout] = ClassLayout()

    def __init_subclass__(cls) -> None:
        cls.layout = layout = ClassLayout(dict(cls.layout.fields), dict(cls.layout.methods))
        for name, annotation in inspect.get_annotations(cls).items():
            if ClassVar not in (annotation, get_origin(annotation)):
                word, kind = layout.fields[name] = FIRST_FIELD_WORD + len(layout.fields), kind_of(annotation)
                setattr(cls, name, _field(name, word, kind))
        for name, function in vars(cls).items():
            if hasattr(function, "in_table") and name not in layout.methods:
                layout.methods[name] = TableMethod.of(function, len(layout.methods))

    def __new__(cls, *_arguments: object, **_keywords: object) -> Self:
        self = super().__new__(cls)
        self._allocate()
        return self

    @property
    def _as_parameter_(self) -> int:
        """What ctypes passes for it."""
        return self.address

    def c_function(self, name: str) -> c_void_p:
        """A method for C to call, with `address` as its last argument. It must catch all that it could raise."""
        return c_void_p(self._table.addresses[self.layout.methods[name].index])

    def _allocate(self) -> None:
        self._table = table = _table_of(type(self), not why_interpreted())
        self._words = words = table.blank[:]
        self._doubles = memoryview(words).cast("B").cast("d")
        words[0], self.address = id(self), words.buffer_info()[0]


class _Table:
    """The methods of one class as C functions, so that an override is found whichever language it runs in."""

    def __init__(self, cls: type[Native], to_machine_code: bool) -> None:
        methods = cls.layout.methods
        code: dict[Any, int] = {}
        for owner in cls.__mro__ if to_machine_code else ():
            code |= _machine_code_of(owner)
        self.entries = {source: methods[source.__name__].prototype(c_void_p)(at) for source, at in code.items()}
        self._functions = [
            self.entries.get(getattr(getattr(cls, name), "source", None)) or _as_callback(name, method)
            for name, method in methods.items()
        ]
        self.addresses = array("q", map(_address_of, self._functions))
        self.blank = array("q", [0] * (FIRST_FIELD_WORD + len(cls.layout.fields)))
        """The memory of a new object."""
        self.blank[TABLE_WORD] = self.addresses.buffer_info()[0]


_table_of: Callable[..., _Table] = cache(_Table)


@cache
def _machine_code_of(owner: type) -> dict[Callable[..., Any], int]:
    sources = [each.source for each in vars(owner).values() if inspect.isfunction(each) and hasattr(each, "source")]
    return dict(zip(sources, compile_methods(owner, sources), strict=True)) if sources else {}


def _as_callback(name: str, method: TableMethod) -> Any:
    natives = [*map(is_native, method.parameters.values()), True]

    def call(*given: Any) -> object:
        try:
            *arguments, own = (each[0] if native else each for each, native in zip(given, natives, strict=True))
            return getattr(own, name)(*arguments)
        except BaseException as error:  # ctypes would print it and carry on
            RAISED.value = error
            return 0

    return method.prototype(POINTER(py_object))(call)


def _take_raised() -> BaseException:
    error = RAISED.value
    RAISED.value = None  # type: ignore[assignment]  # drops the reference
    _RAISED_ADDRESS.value = None
    return error


def _number(word: int, kind: type) -> property:
    def get_double(self: Native) -> float:
        return self._doubles[word]

    def set_double(self: Native, value: float) -> None:
        self._doubles[word] = value

    def get_word(self: Native) -> object:
        return kind(self._words[word])

    def set_word(self: Native, value: int) -> None:
        self._words[word] = value

    return property(get_double, set_double) if kind is float else property(get_word, set_word)


class _Reference:
    """A field that holds an address. Python reads the value from the object's dict, which also keeps it alive."""

    def __init__(self, name: str, word: int, kind: Kind) -> None:
        self._name, self._word, self._kind = name, word, kind

    def __set__(self, owner: Native, value: Any) -> None:
        if isinstance(value, np.ndarray) or (isinstance(value, Array) and self._kind is not c_void_p):
            self._check(np.asarray(value))
        owner.__dict__[self._name], owner._words[self._word] = value, _address_of(value)

    def _check(self, items: Any) -> None:
        """Machine code sees only the address, and would read any other type or stride as garbage."""
        wanted = items.dtype if self._kind is c_void_p else np.dtype(self._kind._type_)
        alike = (items.dtype.itemsize, items.dtype.kind == "f") == (wanted.itemsize, wanted.kind == "f")
        if not (alike and items.dtype.isnative and items.flags.c_contiguous):
            raise TypeError(
                f"{self._name} takes a contiguous array of {wanted}, not {items.dtype} with strides {items.strides}"
            )


class _ListReference(_Reference):
    def __set__(self, owner: Native, value: list[Native]) -> None:
        row = array("q", [len(value), *[each.address for each in value]])
        owner.__dict__[self._name], owner.__dict__[f"{self._name} row"] = value, row
        owner._words[self._word] = row.buffer_info()[0]


class _FunctionReference(_Reference):
    def __set__(self, owner: Native, value: Any) -> None:
        address = _address_of(value)
        owner.__dict__[self._name], owner._words[self._word] = self._kind(address), address


def _field(name: str, word: int, kind: Kind) -> object:
    if kind in (float, int, bool):
        return _number(word, kind)
    if isinstance(kind, GenericAlias):
        return _ListReference(name, word, kind)
    return (_FunctionReference if hasattr(kind, "_argtypes_") else _Reference)(name, word, kind)


def _address_of(value: Any) -> int:
    if isinstance(value, Native):
        return value.address
    if value is None:
        return 0
    if isinstance(value, Array):
        return addressof(value)
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    if isinstance(value, (c_void_p, _CFuncPtr)):
        return c_void_p.from_address(addressof(value)).value or 0
    raise TypeError(f"a field cannot hold {value!r}")
