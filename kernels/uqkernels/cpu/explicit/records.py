"""Moving between records of four numbers in memory and four `Lanes`, without the processor's slow gathers.

WIDTH records are first loaded as four *rows*: row r holds the records r, r + 4, … side by side. Transposing each
4×4 tile then leaves one quantity in each row.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from uqkernels.arrays import Array
from uqkernels.cpu.jit import inline
from uqkernels.cpu.lanes import WIDTH, Lanes, LanesType, constant_indices
from uqkernels.cpu.simd import intrinsic

Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def _record_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    record = ir.VectorType(context.get_value_type(kind.dtype), 4)
    return builder.bitcast(builder.gep(data, [builder.mul(index, _INT64(4))]), record.as_pointer())


def _indices(values: range) -> Any:
    return ir.Constant(ir.VectorType(_INT32, len(values)), list(values))


def _load_rows(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    records = [builder.load(_record_address(context, builder, kind, array, index), align=1) for index in indices]
    rows = []
    for row in range(4):
        parts = records[row::4]
        while len(parts) > 1:
            both = _indices(range(2 * parts[0].type.count))
            parts = [builder.shuffle_vector(*pair, both) for pair in zip(parts[::2], parts[1::2], strict=True)]
        rows.append(parts[0])
    return cgutils.pack_array(builder, rows)


@intrinsic
def gather_rows(_: Any, array: Any, table: Any, at: Any) -> Any:
    """The records that `table.flat[at : at + WIDTH]` names."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(context.make_array(table)(context, builder, arguments[1]).data, [arguments[2]])
        indices = [builder.zext(builder.load(builder.gep(first, [_INT64(lane)])), _INT64) for lane in range(WIDTH)]
        return _load_rows(context, builder, array, arguments[0], indices)

    return types.UniTuple(LanesType(array.dtype), 4)(array, table, types.intp), generate


@intrinsic
def load_rows(_: Any, array: Any, first: Any) -> Any:
    """The records from `first` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        indices = [builder.add(arguments[1], _INT64(lane)) for lane in range(WIDTH)]
        return _load_rows(context, builder, array, arguments[0], indices)

    return types.UniTuple(LanesType(array.dtype), 4)(array, types.intp), generate


@intrinsic
def _store_rows(_: Any, array: Any, first: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane in range(WIDTH):
            row, tile = builder.extract_value(arguments[2], lane % 4), lane - lane % 4
            address = _record_address(context, builder, array, arguments[0], builder.add(arguments[1], _INT64(lane)))
            builder.store(builder.shuffle_vector(row, row, _indices(range(tile, tile + 4))), address, align=1)

    return types.none(array, types.intp, rows), generate


@intrinsic
def transposed(_: Any, rows: Any) -> Any:
    """Rows as quantities, or quantities as rows."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def mixed(left: Any, right: Any, pattern: tuple[int, ...]) -> Any:
            lanes = (tile + place % 4 + place // 4 * WIDTH for tile in range(0, WIDTH, 4) for place in pattern)
            return builder.shuffle_vector(left, right, constant_indices(lanes))

        a, b, c, d = cgutils.unpack_tuple(builder, arguments[0])
        halves = [(mixed(a, b, pattern), mixed(c, d, pattern)) for pattern in ((0, 4, 1, 5), (2, 6, 3, 7))]
        columns = [mixed(*half, pattern) for half in halves for pattern in ((0, 1, 4, 5), (2, 3, 6, 7))]
        return cgutils.pack_array(builder, columns)

    return rows(rows), generate


@inline
def store_records(array: Array, first: int, vector: tuple[Lanes, Lanes, Lanes], fourth: Lanes) -> None:
    _store_rows(array, first, transposed((vector[0], vector[1], vector[2], fourth)))
