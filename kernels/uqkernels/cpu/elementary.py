"""Elementary functions of lanes, by series, to the precision of their argument.

Numba would call the C library once a lane.
"""

import math

from uqkernels.cpu.jit import inline
from uqkernels.cpu.lanes import Lanes
from uqkernels.cpu.simd import binary_exponent, floor, is_double, power_of_two, where

_LN2 = math.log(2)
_EXP = tuple(1 / math.factorial(n) for n in range(14))
_ATANH = tuple(2 / (2 * n + 1) for n in range(11))
_SIN = tuple((-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(11))
_COS = tuple((-1) ** n * math.tau ** (2 * n) / math.factorial(2 * n) for n in range(11))


@inline
def _series(x: Lanes, coefficients: tuple[float, ...], terms_in_single: int) -> Lanes:
    terms = len(coefficients) if is_double(x) else terms_in_single
    total = x * coefficients[terms - 1] + coefficients[terms - 2]
    for n in range(3, terms + 1):
        total = total * x + coefficients[terms - n]
    return total


@inline
def exp(x: Lanes) -> Lanes:
    """For x ≤ 80. Zero below −40, where squares would be denormal and slow."""
    halvings = floor(where(x < -40.0, 0.0, x) * (1 / _LN2) + 0.5)
    return where(x < -40.0, 0.0, _series(x - halvings * _LN2, _EXP, 8) * power_of_two(halvings))


@inline
def _logarithm(x: Lanes, excess: Lanes) -> Lanes:
    """log x, where `excess` is x − 1 without its rounding."""
    exponent = binary_exponent(x * 2**0.5)
    mantissa = x * power_of_two(0.0 - exponent)
    ratio = where(exponent == 0.0, excess, mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LN2 + ratio * _series(ratio * ratio, _ATANH, 5)


@inline
def log(x: Lanes) -> Lanes:
    return _logarithm(x, x - 1.0)


@inline
def log1p(x: Lanes) -> Lanes:
    return _logarithm(x + 1.0, x)


@inline
def cos_sin(turns: Lanes) -> tuple[Lanes, Lanes]:
    """Of 2π·turns."""
    halves = floor(2.0 * turns + 0.5)
    rest = turns - 0.5 * halves
    sign = 1.0 - 2.0 * (halves - 2.0 * floor(0.5 * halves))
    return sign * _series(rest * rest, _COS, 7), sign * rest * _series(rest * rest, _SIN, 7)
