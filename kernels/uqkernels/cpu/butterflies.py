"""A discrete Fourier transform of WIDTH lines at once, one line a lane.

Mixed-radix decimation in frequency, in place, on scratch memory that stays in the first-level cache.
Element n of the lines lies at `start + n * STEP`, real parts first. Frequency k ends at `start + place[k]`.
"""

from typing import Any, NamedTuple

import numpy as np

from uqkernels.arrays import Array
from uqkernels.cpu.jit import inline, subroutine
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import join, load, split, store

STEP = 2 * WIDTH


class Plan(NamedTuple):
    size: int
    radices: Array
    roots: Array
    place: Array


def padded(size: int) -> int:
    """`size`, rounded up to whole lanes."""
    return -(-size // WIDTH) * WIDTH


def make_plan(size: int, dtype: Any) -> Plan:
    radices, rest = [], size
    for radix in (8, 4, 2, *range(3, size + 1, 2)):
        while rest % radix == 0 and (radix, rest & -rest) != (8, 16):  # 4·4 beats 8·2
            radices.append(radix)
            rest //= radix
    radices.reverse()  # The last stage needs no twiddles, and radix 8 saves the most of them.
    place = np.arange(size).reshape(radices).transpose().ravel()
    roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.result_type(dtype, np.complex64))
    place = np.pad(place, (0, padded(size) - size), mode="edge") * STEP
    return Plan(size, np.array(radices, np.int64), roots, place.astype(np.int64))


@inline
def get(lines: Array, offset: int) -> Lanes:
    return join(load(lines, offset), load(lines, offset + WIDTH))


@inline
def put(lines: Array, offset: int, value: Lanes) -> None:
    real, imaginary = split(value)
    store(lines, offset, real)
    store(lines, offset + WIDTH, imaginary)


@inline
def _fork(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """a − ib and a + ib."""
    (ar, ai), (br, bi) = split(a), split(b)
    return join(ar + bi, ai - br), join(ar - bi, ai + br)


@inline
def _dft4(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    first, third = _fork(a - c, b - d)
    return (a + c) + (b + d), first, (a + c) - (b + d), third


@inline
def _emit(lines: Array, at: int, gap: int, roots: Array, turn: int, k: int, value: Lanes) -> None:
    """Stores output k of a butterfly, times its twiddle."""
    put(lines, at + k * gap, value * roots[np.uint64(k * turn)] if turn else value)


@inline
def _radix2(lines: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    a, b = get(lines, at), get(lines, at + gap)
    put(lines, at, a + b)
    _emit(lines, at, gap, roots, turn, 1, a - b)


@inline
def _radix3(lines: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    a, b, c = get(lines, at), get(lines, at + gap), get(lines, at + 2 * gap)
    first, second = _fork(a - 0.5 * (b + c), 0.75**0.5 * (b - c))
    put(lines, at, a + (b + c))
    _emit(lines, at, gap, roots, turn, 1, first)
    _emit(lines, at, gap, roots, turn, 2, second)


@inline
def _radix4(lines: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    out = _dft4(get(lines, at), get(lines, at + gap), get(lines, at + 2 * gap), get(lines, at + 3 * gap))
    put(lines, at, out[0])
    _emit(lines, at, gap, roots, turn, 1, out[1])
    _emit(lines, at, gap, roots, turn, 2, out[2])
    _emit(lines, at, gap, roots, turn, 3, out[3])


_COS1, _COS2 = np.cos(0.4 * np.pi), np.cos(0.8 * np.pi)
_SIN1, _SIN2 = np.sin(0.4 * np.pi), np.sin(0.8 * np.pi)


@inline
def _radix5(lines: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    a, b, c = get(lines, at), get(lines, at + gap), get(lines, at + 2 * gap)
    d, e = get(lines, at + 3 * gap), get(lines, at + 4 * gap)
    first, fourth = _fork(a + _COS1 * (b + e) + _COS2 * (c + d), _SIN1 * (b - e) + _SIN2 * (c - d))
    second, third = _fork(a + _COS2 * (b + e) + _COS1 * (c + d), _SIN2 * (b - e) - _SIN1 * (c - d))
    put(lines, at, a + (b + e) + (c + d))
    _emit(lines, at, gap, roots, turn, 1, first)
    _emit(lines, at, gap, roots, turn, 2, second)
    _emit(lines, at, gap, roots, turn, 3, third)
    _emit(lines, at, gap, roots, turn, 4, fourth)


@inline
def _radix8(lines: Array, at: int, gap: int, roots: Array, turn: int) -> None:
    odd_at = at + gap
    even = _dft4(get(lines, at), get(lines, at + 2 * gap), get(lines, at + 4 * gap), get(lines, at + 6 * gap))
    odd = _dft4(
        get(lines, odd_at), get(lines, odd_at + 2 * gap), get(lines, odd_at + 4 * gap), get(lines, odd_at + 6 * gap)
    )
    eighth = 0.5**0.5 * _fork(odd[1], odd[1])[0]
    three_eighths = 0.5**0.5 * _fork(odd[3], odd[3])[1]
    second, sixth = _fork(even[2], odd[2])
    put(lines, at, even[0] + odd[0])
    _emit(lines, at, gap, roots, turn, 1, even[1] + eighth)
    _emit(lines, at, gap, roots, turn, 2, second)
    _emit(lines, at, gap, roots, turn, 3, even[3] - three_eighths)
    _emit(lines, at, gap, roots, turn, 4, even[0] - odd[0])
    _emit(lines, at, gap, roots, turn, 5, even[1] - eighth)
    _emit(lines, at, gap, roots, turn, 6, sixth)
    _emit(lines, at, gap, roots, turn, 7, even[3] + three_eighths)


@inline
def _odd_radix(lines: Array, at: int, gap: int, roots: Array, turn: int, radix: int) -> None:
    """Any odd radix, summed directly over conjugate pairs. The head of `lines` holds the pairs."""
    first = total = get(lines, at)
    for n in range(1, radix // 2 + 1):
        a, b = get(lines, at + n * gap), get(lines, at + (radix - n) * gap)
        put(lines, (2 * n - 2) * STEP, a + b)
        put(lines, (2 * n - 1) * STEP, a - b)
        total += a + b
    put(lines, at, total)
    for k in range(1, radix // 2 + 1):
        cosines, sines, angle, advance = first, 0.0 * first, 0, k * (roots.size // radix)
        for n in range(radix // 2):
            angle += advance - (roots.size if angle + advance >= roots.size else 0)
            root = roots[np.uint64(angle)]
            cosines += root.real * get(lines, 2 * n * STEP)
            sines += root.imag * get(lines, (2 * n + 1) * STEP)
        mirrored, value = _fork(cosines, sines)
        _emit(lines, at, gap, roots, turn, k, value)
        _emit(lines, at, gap, roots, turn, radix - k, mirrored)


@subroutine
def transform(lines: Array, start: int, plan: Plan) -> None:
    """The forward transform. It may overwrite the first `plan.size * STEP` numbers of `lines`."""
    roots, span, groups = plan.roots, plan.size, 1
    for radix in plan.radices:
        span //= radix
        gap = span * STEP
        for group in range(groups):
            for n in range(span):
                at, turn = start + group * radix * gap + n * STEP, n * groups
                if radix == 8:
                    _radix8(lines, at, gap, roots, turn)
                elif radix == 4:
                    _radix4(lines, at, gap, roots, turn)
                elif radix == 2:
                    _radix2(lines, at, gap, roots, turn)
                elif radix == 3:
                    _radix3(lines, at, gap, roots, turn)
                elif radix == 5:
                    _radix5(lines, at, gap, roots, turn)
                else:
                    _odd_radix(lines, at, gap, roots, turn, radix)
        groups *= radix
