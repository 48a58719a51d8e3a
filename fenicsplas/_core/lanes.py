"""A SIMD number type for kernels, which holds one value for each of 16 cells or points.

Arithmetic on it acts on all lanes at once, in the processor's vector registers. A kernel thus reads
like scalar code, and does not rely on the compiler to vectorise it. LLVM splits the lanes to suit
any processor. Plain numbers mix with lanes, and take their precision.

The functions here take plain numbers too. So one source can serve a single point in double
precision, and sixteen points in single precision.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, overload, register_model
from numba.np.arrayobj import make_array, populate_array

from fenicsplas._core.jit import INLINE_OPTIONS

WIDTH = 16
type Lanes = Any
"""Within a kernel, this annotates a SIMD value or a plain number, or an array of them."""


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


def _convert(context: Any, builder: Any, value: Any, given: Any, kind: Any) -> Any:
    """Convert a plain number to the type `kind`, which may mean a copy in every lane."""
    if isinstance(given, _Type):
        return value
    if not isinstance(kind, _Type):
        return context.cast(builder, value, given, kind)
    empty, index = context.get_value_type(kind)(ir.Undefined), ir.IntType(32)
    first = builder.insert_element(empty, context.cast(builder, value, given, kind.dtype), index(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(index, WIDTH)(None))


def _common_type(arguments: Any) -> Any:
    """Return the lane type among some types, float64 if all are plain numbers, or else None."""
    kinds = {kind for kind in arguments if not isinstance(kind, types.Number)}
    if not kinds:
        return types.float64
    kind = kinds.pop()
    return kind if isinstance(kind, _Type) and not kinds else None


def _define(function: Any, count: int, emit: Callable[..., Any], result: Any = None) -> None:
    """Overload a function in numba, so that any of its `count` arguments may be lanes.

    `emit` builds its LLVM instructions. `result` maps the lane type to the return type, where the
    two differ. Python's own operators and functions keep numba's rules for plain numbers.
    """
    is_ours = getattr(function, "__module__", None) == __name__

    class Template(AbstractTemplate):
        def generic(self, arguments: Any, _: Any) -> Any:
            kind = _common_type(arguments)
            if len(arguments) != count or kind is None:
                return None
            if not is_ours and not isinstance(kind, _Type):
                return None
            return (kind if result is None else result(kind))(*arguments)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common_type(signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, *pair, kind) for pair in pairs))

    infer_global(function)(Template)
    if is_ours:
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return
    for mixed in {(_Type,) * count, (_Type, types.Number)[:count], (types.Number, _Type)[-count:]}:
        lower_builtin(function, *mixed)(lower)


def _has_lanes(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def _call(builder: Any, name: str, result: Any, *values: Any, **flags: Any) -> Any:
    """Emit a call of an LLVM intrinsic, such as llvm.sqrt."""
    kind = values[-1].type
    if _has_lanes(values[-1]):
        number = "i1" if isinstance(kind.element, ir.IntType) else kind.element.intrinsic_name
        suffix = f"v{WIDTH}{number}"
    else:
        suffix = kind.intrinsic_name
    declared = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, declared, f"{name}.{suffix}")
    return builder.call(function, values, **flags)


def _positive(builder: Any, x: Any) -> Any:
    return builder.fcmp_ordered(">", x, x.type(None))


def _any_positive(builder: Any, x: Any) -> Any:
    if not _has_lanes(x):
        return _positive(builder, x)
    return _call(builder, "llvm.vector.reduce.or", ir.IntType(1), _positive(builder, x))


def sqrt(x: Lanes) -> Lanes:
    """Return the square root of each lane. Like the next four, this works in kernels only."""


def if_positive(x: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Return `then` in the lanes where x is above zero, and `otherwise` in the others."""


def any_positive(x: Lanes) -> Any:
    """Tell whether any lane is above zero."""


def by_precision(x: Lanes, plain: float, in_lanes: float) -> Lanes:
    """Return one of two constants, such as tolerances: `plain` if x is a plain number."""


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
_define(any_positive, 1, _any_positive, lambda _: types.boolean)
_define(by_precision, 3, lambda b, x, plain, in_lanes: in_lanes if _has_lanes(x) else plain)
_define(
    total,
    1,
    lambda b, x: _call(
        b, "llvm.vector.reduce.fadd", x.type.element, x.type.element(0), x, fastmath=("reassoc",)
    ),
    lambda kind: kind.dtype,
)


def decay(z: Lanes) -> Any:
    """Return exp(-z), its mean g = (1 - exp(-z)) / z from 0 to z, and (1 - g) / z. For kernels.

    They are exact for a plain number. In lanes they are within 0.002, and need no branch.
    """


@overload(decay, jit_options=INLINE_OPTIONS)
def _decay(z: Any) -> Any:
    def exact(z: Any) -> Any:
        if z < 0.02:  # where the closed forms cancel
            second = 1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z * (1 / 720 - z / 5040))))
            mean = 1 - z * second
            return 1 - z * mean, mean, second
        left = math.exp(-z)
        mean = (1 - left) / z
        return left, mean, (1 - mean) / z

    def rational(z: Any) -> Any:
        z = min(z, 1e4)
        second = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720))))
        first = 1 + z * second
        left = 1 / (1 + z * first)
        return left, first * left, (first - second) * left

    return rational if isinstance(z, _Type) else exact
