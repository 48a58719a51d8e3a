"""A SIMD number type for kernels, which holds one value for each of 16 cells or points.

Arithmetic on it acts on all lanes at once, in the processor's vector registers. A kernel thus reads
like scalar code, and does not rely on the compiler to vectorise it. LLVM splits the lanes to suit
any processor. Plain numbers mix with lanes, and take their precision.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model
from numba.np.arrayobj import make_array, populate_array

WIDTH = 16
type Lanes = Any
"""The annotation of such a SIMD value, or of an array of them, within a kernel."""


class _Type(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Type)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Type) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, WIDTH))


def batched(values: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """Turn shape (n, ...) into (batches, ..., WIDTH), with zeros in the spare lanes."""
    whole, spare = divmod(len(values), WIDTH)
    out: np.ndarray = np.zeros((whole + (spare > 0), *values.shape[1:], WIDTH), dtype)
    by_lane = np.moveaxis(out, -1, 1)
    by_lane[:whole] = values[: whole * WIDTH].reshape(whole, WIDTH, *values.shape[1:])
    by_lane[whole:, :spare] = values[whole * WIDTH :]
    return out


def unbatched(values: np.ndarray, count: int) -> np.ndarray:
    """Invert `batched`."""
    return np.moveaxis(values, -1, 1).reshape(len(values) * WIDTH, *values.shape[1:-1])[:count]


@intrinsic
def _view(_: Any, array: Any) -> Any:
    if array.layout != "C":
        return None
    kind = types.Array(_Type(array.dtype), array.ndim - 1, "C", aligned=False)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        old = make_array(array)(context, builder, arguments[0])
        new = make_array(kind)(context, builder)
        shape, strides = (cgutils.unpack_tuple(builder, x)[:-1] for x in (old.shape, old.strides))
        size = context.get_constant(types.intp, WIDTH * array.dtype.bitwidth // 8)
        data = builder.bitcast(old.data, new.data.type)
        populate_array(new, data, shape, strides, size, old.meminfo)
        if context.enable_nrt:
            context.nrt.incref(builder, array, arguments[0])
        return new._getvalue()

    return kind(array), build


as_lanes: Callable[[np.ndarray], Lanes] = _view
"""In a kernel, view an array whose last axis has `WIDTH` entries as an array of lanes."""


def _broadcast(context: Any, builder: Any, value: Any, given: Any, kind: _Type) -> Any:
    """Broadcast a plain number to all lanes. A value that has lanes already is returned as is."""
    if isinstance(given, _Type):
        return value
    empty, index = context.get_value_type(kind)(ir.Undefined), ir.IntType(32)
    one = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), index(0))
    return builder.shuffle_vector(one, empty, ir.VectorType(index, WIDTH)(None))


def _define(function: Any, count: int, emit: Callable[..., Any], result: Any = None) -> None:
    """Overload a function in numba, so that any of its `count` arguments may be lanes.

    `emit` builds its LLVM instructions. `result` maps the lane type to the return type, where the
    two differ.
    """

    class Template(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            kinds = {one for one in arguments if not isinstance(one, types.Number)}
            if len(arguments) != count or len(kinds) != 1 or not isinstance(*kinds, _Type):  # type: ignore[call-arg]
                return None
            kind = kinds.pop()
            return (kind if result is None else result(kind))(*arguments)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = next(one for one in signature.args if isinstance(one, _Type))
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, kind) for pair in pairs))

    infer_global(function)(Template)
    if getattr(function, "__module__", None) == __name__:
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return
    for mixed in {(_Type,) * count, (_Type, types.Number)[:count], (types.Number, _Type)[-count:]}:
        lower_builtin(function, *mixed)(lower)


def _call(builder: Any, name: str, result: Any, *values: Any, **flags: Any) -> Any:
    """Emit a call of an LLVM vector intrinsic, such as llvm.sqrt."""
    kind = values[-1].type.element
    suffix = "i1" if isinstance(kind, ir.IntType) else kind.intrinsic_name
    declared = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, declared, f"{name}.v{WIDTH}{suffix}")
    return builder.call(function, values, **flags)


def _positive(builder: Any, x: Any) -> Any:
    return builder.fcmp_ordered(">", x, x.type(None))


def sqrt(x: Lanes) -> Lanes:
    """Return the square root of each lane. Like the next three, this works in kernels only."""


def if_positive(x: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Return `then` in the lanes where x is above zero, and `otherwise` in the others."""


def any_positive(x: Lanes) -> Any:
    """Tell whether any lane is above zero."""


def total(x: Lanes) -> Any:
    """Return the sum of the lanes."""


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix in ("", "i"):
        _define(
            getattr(operator, _prefix + _name),
            2,
            lambda b, x, y, op="f" + _name[-3:]: getattr(b, op)(x, y, flags=("contract",)),
        )
_define(operator.neg, 1, lambda b, x: b.fneg(x))
_define(abs, 1, lambda b, x: _call(b, "llvm.fabs", x.type, x))
_define(max, 2, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
_define(min, 2, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
_define(sqrt, 1, lambda b, x: _call(b, "llvm.sqrt", x.type, x))
_define(if_positive, 3, lambda b, x, then, otherwise: b.select(_positive(b, x), then, otherwise))
_define(
    any_positive,
    1,
    lambda b, x: _call(b, "llvm.vector.reduce.or", ir.IntType(1), _positive(b, x)),
    lambda _: types.boolean,
)
_define(
    total,
    1,
    lambda b, x: _call(
        b, "llvm.vector.reduce.fadd", x.type.element, x.type.element(0), x, fastmath=("reassoc",)
    ),
    lambda kind: kind.dtype,
)
