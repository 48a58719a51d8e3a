"""Hand functions to a kernel, without a virtual call and without losing numba's cache.

numba can take a function as an argument, but then neither inlines it nor caches the kernel. Here
the functions are part of the argument's type. A kernel is compiled, and cached, once for each list
of functions that it is given.
"""

import inspect
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import types
from numba.extending import NativeValue, models, overload, register_model, unbox

from fenicsplas._core.jit import INLINE_OPTIONS, checksum, inline

type Function = Callable[..., Any]

_FUNCTIONS_BY_TYPE: dict[str, tuple[Function, ...]] = {}


class FunctionTable:
    """Some kernel helpers of one signature, which a kernel can `call` by their index."""

    def __init__(self, functions: Sequence[Function]) -> None:
        name = f"functions({', '.join(map(_versioned_name, functions))})"
        _FUNCTIONS_BY_TYPE[name] = tuple(functions)
        self._numba_type_ = _TableType(name)


@cache
def _versioned_name(function: Function) -> str:
    """Name a function and its source, so that no cached kernel outlives a change to it."""
    source = Path(inspect.getfile(function)).read_bytes()
    version = zlib.crc32(source, checksum(function.__module__))
    return f"{function.__module__}.{function.__qualname__}_{version:08x}"


class _TableType(types.Dummy):
    pass


register_model(_TableType)(models.OpaqueModel)


@unbox(_TableType)
def _unbox(kind: Any, table: Any, unboxer: Any) -> Any:
    return NativeValue(unboxer.context.get_dummy_value())


def call(table: FunctionTable, index: int, arguments: tuple[Any, ...]) -> Any:
    """In a kernel, call one function of a table with some arguments."""


@overload(call, jit_options=INLINE_OPTIONS, strict=False)
def _call(table: Any, index: Any, arguments: Any) -> Function:
    return _chain_of_ifs(_FUNCTIONS_BY_TYPE[table.name])


def _chain_of_ifs(functions: tuple[Function, ...]) -> Function:
    first = functions[0]
    if len(functions) == 1:
        return lambda table, index, arguments: first(*arguments)
    others = inline(_chain_of_ifs(functions[1:]))

    def choose(table, index, arguments):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if index == 0:
            return first(*arguments)
        return others(table, index - 1, arguments)

    return choose
