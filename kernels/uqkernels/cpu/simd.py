"""What kernels can do with `Lanes` beside arithmetic. Arrays are addressed by flat offsets, unchecked."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic

from uqkernels.cpu.lanes import WIDTH, LanesType, as_vector, constant_indices, lanes_among, splat

_INT32 = ir.IntType(32)
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _intrinsic


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _mangled(dtype: Any) -> str:
    return f"v{WIDTH}{'f' if isinstance(dtype, types.Float) else 'i'}{dtype.bitwidth}"


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), context.get_value_type(LanesType(kind.dtype)).as_pointer())


def _first_lanes(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", constant_indices(range(WIDTH)), splat(builder, builder.trunc(count, _INT32)))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """`array.flat[offset : offset + WIDTH]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=1)

    return LanesType(array.dtype)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=1)

    return types.none(array, types.intp, LanesType(array.dtype)), generate


@intrinsic
def load_some(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """Like `load`, but lanes from `count` on are zero and their memory is not touched."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments[:2])
        vector = context.get_value_type(signature.return_type)
        result = cgutils.alloca_once(builder, vector)
        whole = builder.icmp_signed(">=", arguments[2], arguments[2].type(WIDTH))
        with builder.if_else(whole, likely=True) as (full, partial):
            with full:
                builder.store(builder.load(address, align=1), result)
            with partial:
                name, mask = (f"llvm.masked.load.{_mangled(array.dtype)}.p0", _first_lanes(builder, arguments[2]))
                builder.store(_call(builder, name, vector, address, _INT32(1), mask, vector(None)), result)
        return builder.load(result)

    return LanesType(array.dtype)(array, types.intp, types.intp), generate


@intrinsic
def store_some(_: Any, array: Any, offset: Any, count: Any, value: Any) -> Any:
    """Stores the first `count` lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments[:2])
        whole = builder.icmp_signed(">=", arguments[2], arguments[2].type(WIDTH))
        with builder.if_else(whole, likely=True) as (full, partial):
            with full:
                builder.store(arguments[3], address, align=1)
            with partial:
                name, mask = (f"llvm.masked.store.{_mangled(array.dtype)}.p0", _first_lanes(builder, arguments[2]))
                _call(builder, name, ir.VoidType(), arguments[3], address, _INT32(1), mask)

    return types.none(array, types.intp, types.intp, LanesType(array.dtype)), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Asks for a line in the second-level cache. An offset outside the array is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *arguments), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT32(0), _INT32(2), _INT32(1))

    return types.none(array, types.intp), generate


@intrinsic
def accumulate(_: Any, sums: Any, slot: Any, value: Any) -> Any:
    """Adds lanes to row `slot` of a float64 array of shape (..., WIDTH)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, sums, arguments[0], builder.mul(arguments[1], arguments[1].type(WIDTH)))
        total = builder.load(address, align=1)
        term = arguments[2] if value.dtype == types.float64 else builder.fpext(arguments[2], total.type)
        builder.store(builder.fadd(total, term), address, align=1)

    return types.none(sums, types.intp, value), generate


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """The sum of the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, reach = arguments[0], WIDTH
        while reach := reach // 2:
            partners = constant_indices(lane ^ reach for lane in range(WIDTH))
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
        return builder.extract_element(total, _INT32(0))

    return value.dtype(value), generate


@intrinsic
def zeros_for(_: Any, array: Any) -> Any:
    """Zero lanes of the array's type."""
    lanes = LanesType(array.dtype)
    return lanes(array), lambda context, *_: context.get_value_type(lanes)(None)


@intrinsic
def first_lanes(_: Any, count: Any) -> Any:
    """A mask that is true in the first `count` lanes."""
    return LanesType(types.boolean)(types.intp), lambda _, builder, __, values: _first_lanes(builder, values[0])


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 in the lowest bit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), generate


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    lanes: Any = lanes_among(chosen, other)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], (chosen, other), strict=True)
        return builder.select(arguments[0], *(as_vector(context, builder, *p, lanes.dtype) for p in pairs))

    return lanes(mask, chosen, other), generate


def _elementwise(name: str) -> Callable[..., Any]:
    def function(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _call(builder, f"llvm.{name}.{_mangled(value.dtype)}", arguments[0].type, arguments[0])

        return value(value), generate

    return intrinsic(function)


sqrt, fabs, floor = _elementwise("sqrt"), _elementwise("fabs"), _elementwise("floor")


@intrinsic
def is_double(_: Any, value: Any) -> Any:
    """A constant, so that a series can stop at the precision of its argument."""
    return types.boolean(value), lambda *_: ir.IntType(1)(value.dtype == types.float64)


@intrinsic
def counting(_: Any, start: Any) -> Any:
    """start, start + 1, … as 64-bit integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = splat(builder, arguments[0])
        return builder.add(first, first.type(list(range(WIDTH))))

    return LanesType(types.int64)(types.int64), generate


@intrinsic
def to_real(_: Any, value: Any, like: Any) -> Any:
    """Integer lanes, which must fit 32 bits, in the precision of `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        narrow = builder.trunc(arguments[0], ir.VectorType(_INT32, WIDTH))
        return builder.sitofp(narrow, context.get_value_type(signature.return_type))

    return LanesType(like.dtype)(value, like), generate


def _layout(dtype: Any) -> tuple[Any, Callable[[int], Any], int, int]:
    """For a float type: the integer vector of its size, a maker of constants, its fraction bits and bias."""
    vector = ir.VectorType(ir.IntType(dtype.bitwidth), WIDTH)
    return vector, lambda n: vector([n] * WIDTH), *((23, 127) if dtype == types.float32 else (52, 1023))


@intrinsic
def binary_exponent(_: Any, value: Any) -> Any:
    """⌊log₂ value⌋ for positive lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, constant, fraction, bias = _layout(value.dtype)
        biased = builder.lshr(builder.bitcast(arguments[0], vector), constant(fraction))
        return builder.sitofp(builder.sub(biased, constant(bias)), arguments[0].type)

    return value(value), generate


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    """2 to whole exponents within the normal range."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, constant, fraction, bias = _layout(exponent.dtype)
        biased = builder.add(builder.fptosi(arguments[0], vector), constant(bias))
        return builder.bitcast(builder.shl(biased, constant(fraction)), arguments[0].type)

    return exponent(exponent), generate


def _window(first: int) -> Callable[..., Any]:
    def function(_: Any, left: Any, right: Any) -> Any:
        lanes = constant_indices(range(first, first + WIDTH))
        return left(left, right), lambda _, builder, __, pair: builder.shuffle_vector(*pair, lanes)

    return intrinsic(function)


# Of two adjacent blocks of a row: the left one's following elements, and the right one's preceding ones.
following, preceding = _window(1), _window(WIDTH - 1)


@intrinsic
def join(_: Any, real: Any, imaginary: Any) -> Any:
    """Complex lanes from their parts."""
    dtype = types.complex64 if real.dtype == types.float32 else types.complex128
    return LanesType(dtype)(real, real), lambda _, builder, __, parts: cgutils.pack_array(builder, parts)


@intrinsic
def split(_: Any, value: Any) -> Any:
    """The real and imaginary parts of complex lanes."""
    return types.UniTuple(LanesType(value.dtype.underlying_float), 2)(value), lambda *given: given[3][0]


@intrinsic
def transpose(_: Any, source: Any, starts: Any, shift: Any, target: Any, offset: Any, stride: Any) -> Any:
    """Loads WIDTH rows at `starts[r] + shift` and stores their columns at `offset + c * stride`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source_, starts_, shift_, target_, offset_, stride_ = arguments
        table = context.make_array(starts)(context, builder, starts_).data
        rows = []
        for r in range(WIDTH):
            start = builder.add(builder.load(builder.gep(table, [shift_.type(r)])), shift_)
            rows.append(builder.load(_address(context, builder, source, source_, start), align=1))
        # Interleaving the two halves log2(WIDTH) times transposes the tile.
        half = WIDTH // 2
        halves = [constant_indices(h + k // 2 + k % 2 * WIDTH for k in range(WIDTH)) for h in (0, half)]
        for _round in range(half.bit_length()):
            rows = [builder.shuffle_vector(rows[r], rows[r + half], h) for r in range(half) for h in halves]
        for c, column in enumerate(rows):
            start = builder.add(offset_, builder.mul(stride_, stride_.type(c)))
            builder.store(column, _address(context, builder, target, target_, start), align=1)

    return types.none(source, starts, types.intp, target, types.intp, types.intp), generate
