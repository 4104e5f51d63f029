"""Vectors and 3×3 matrices as tuples, of `Lanes` or of plain numbers. A matrix is its three rows."""

from typing import Any, TypeAlias

from uqkernels.arrays import Array
from uqkernels.cpu.jit import inline
from uqkernels.cpu.lanes import Lanes
from uqkernels.cpu.simd import load, prefetch, store, where
from uqkernels.explicit import BLOCK

Vector: TypeAlias = tuple[Any, Any, Any]
Matrix: TypeAlias = tuple[Vector, Vector, Vector]


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vector, factor: Any) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def multiply(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inline
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def apply(m: Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@inline
def transpose(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def apply_to_each(m: Matrix, vectors: Matrix) -> Matrix:
    return apply(m, vectors[0]), apply(m, vectors[1]), apply(m, vectors[2])


@inline
def larger(a: Lanes, b: Any) -> Lanes:
    return where(a > b, a, b)


@inline
def smaller(a: Lanes, b: Any) -> Lanes:
    return where(a < b, a, b)


@inline
def place(item: int, quantities: int) -> int:
    """Where an item's first quantity lies in a blocked array."""
    return item // BLOCK * quantities * BLOCK + item % BLOCK


@inline
def fetch(array: Array, at: int, lines: int) -> None:
    """Asks for cache lines early. A block takes so many instructions that the processor never looks that far ahead."""
    for line in range(lines):
        prefetch(array, at + line * BLOCK)


@inline
def load_vector(array: Array, at: int) -> Vector:
    return load(array, at), load(array, at + BLOCK), load(array, at + 2 * BLOCK)


@inline
def store_vector(array: Array, at: int, a: Vector) -> None:
    store(array, at, a[0])
    store(array, at + BLOCK, a[1])
    store(array, at + 2 * BLOCK, a[2])


@inline
def add_to(array: Array, at: int, term: Lanes) -> None:
    store(array, at, load(array, at) + term)
