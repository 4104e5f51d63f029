"""`Lanes`: a Numba value that holds WIDTH numbers and fills a SIMD register.

LLVM gives up on vectorising loops that touch as many rows as our stencils do. With this type a kernel is
written as for one voxel and is vector code by construction. A scalar operand takes the precision of the
lanes, so float32 is never widened by accident. Complex lanes hold the real and imaginary parts apart.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_FEATURES = numba.config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()
WIDTH = 16 if "+avx512f" in _FEATURES else 8

Lanes: TypeAlias = Any
"""For annotations: `LanesType` exists only inside compiled code."""


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        is_complex = isinstance(lanes.dtype, types.Complex)
        element = lanes.dtype.underlying_float if is_complex else lanes.dtype
        vector = ir.VectorType(manager.lookup(element).get_value_type(), WIDTH)
        super().__init__(manager, lanes, ir.ArrayType(vector, 2) if is_complex else vector)


def constant_indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(values))


def splat(builder: Any, scalar: Any) -> Any:
    """LLVM code for a vector with `scalar` in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, constant_indices([0] * WIDTH))


def as_vector(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """LLVM code for real lanes or a scalar as a vector of `dtype`."""
    return value if isinstance(kind, LanesType) else splat(builder, context.cast(builder, value, kind, dtype))


def lanes_among(*kinds: Any) -> LanesType | None:
    """The type of an operation on these operands: that of the first lanes."""
    if all(isinstance(kind, LanesType | types.Number) for kind in kinds):
        return next((kind for kind in kinds if isinstance(kind, LanesType)), None)
    return None


def _parts(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> list[Any]:
    """An operand as one vector of `dtype` if it is real, as two if it is complex."""
    if not isinstance(getattr(kind, "dtype", kind), types.Complex):
        return [as_vector(context, builder, value, kind, dtype)]
    part = kind if isinstance(kind, LanesType) else kind.underlying_float
    return [as_vector(context, builder, builder.extract_value(value, k), part, dtype) for k in (0, 1)]


def _arithmetic(instruction: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dtype = signature.return_type.dtype

        def apply(name: str, left: Any, right: Any) -> Any:
            if isinstance(dtype, types.Integer | types.Boolean):
                return getattr(builder, name.removeprefix("f"))(left, right)
            return getattr(builder, name)(left, right, flags=("contract",))

        real = getattr(dtype, "underlying_float", dtype)
        a, b = (_parts(context, builder, *pair, real) for pair in zip(arguments, signature.args, strict=True))
        if len(a) == len(b) == 1:
            return apply(instruction, a[0], b[0])
        if instruction != "fmul":
            parts = [apply(instruction, *pair) for pair in zip(a, b, strict=True)]
        elif len(a) != len(b):
            parts = [apply("fmul", left, right) for left in a for right in b]
        else:
            parts = [
                apply("fsub", apply("fmul", a[0], b[0]), apply("fmul", a[1], b[1])),
                apply("fadd", apply("fmul", a[0], b[1]), apply("fmul", a[1], b[0])),
            ]
        return cgutils.pack_array(builder, parts)

    return generate


def _comparison(symbol: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        dtype = lanes_among(*signature.args).dtype  # type: ignore[union-attr]
        a, b = (as_vector(context, builder, *p, dtype) for p in zip(arguments, signature.args, strict=True))
        compare = builder.fcmp_ordered if isinstance(dtype, types.Float) else builder.icmp_unsigned
        return compare(symbol, a, b)

    return generate


def _register(operation: Any, generate: Callable[..., Any], result: LanesType | None = None) -> None:
    type_callable(operation)(lambda _: lambda a, b: lanes_among(a, b) and (result or lanes_among(a, b)))
    for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *operands)(generate)


for _operation, _instruction in {
    operator.add: "fadd",
    operator.iadd: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
    operator.and_: "and_",
    operator.xor: "xor",
    operator.rshift: "lshr",
}.items():
    _register(_operation, _arithmetic(_instruction))
for _test, _symbol in {operator.gt: ">", operator.lt: "<", operator.eq: "==", operator.ne: "!="}.items():
    _register(_test, _comparison(_symbol), LanesType(types.boolean))
