"""The level set of u = mix₀ + mix₁·structure + mix₂·noise (|noise| if folded): sharp, smooth, and adjoint."""

from uqkernels.arrays import Array, Shape
from uqkernels.cpu.elementary import exp
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import accumulate, bits, fabs, is_double, load_some, store_some, where, zeros_for


@kernel
def sharp_step(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    labels: Array,
    structure: Array,
    noise: Array,
    mix: Array,
    folded: int,
) -> None:
    offset, first, second = mix[0], mix[1], mix[2]
    for i in range(start, stop):
        for j in range(shape[1]):
            out, a, b = labels[i, j], structure[i, j], noise[i, j]
            for k in range(shape[2]):
                out[k] = offset + first * a[k] + second * (abs(b[k]) if folded else b[k]) >= 0


@inline
def _terms(structure: Array, noise: Array, at: int, count: int, folded: int) -> tuple[Lanes, Lanes]:
    value = load_some(noise, at, count)
    return load_some(structure, at, count), fabs(value) if folded else value


@kernel
def smooth_step(
    start: int,
    stop: int,
    _: Array,
    __: Array,
    shape: Shape,
    phase: Array,
    structure: Array,
    noise: Array,
    mix: Array,
    folded: int,
) -> None:
    """phase = 1/(1 + exp(−u)), and exactly 0 or 1 where it is within rounding of them."""
    plane = shape[1] * shape[2]
    for i in range(start, stop):
        for n in range(0, plane, WIDTH):
            at, count = i * plane + n, plane - n
            a, b = _terms(structure, noise, at, count, folded)
            u = mix[0] + mix[1] * a + mix[2] * b
            value = where(u > 0.0, 1.0, zeros_for(phase))
            band = fabs(u) < (36.0 if is_double(u) else 16.0)
            if bits(band):
                value = where(band, 1.0 / (1.0 + exp(0.0 - where(band, u, 0.0))), value)
            store_some(phase, at, count, value)


@kernel
def step_adjoint(
    start: int,
    stop: int,
    _: Array,
    sums: Array,
    shape: Shape,
    weight: Array,
    phase: Array,
    structure: Array,
    noise: Array,
    folded: int,
) -> None:
    """Turns ∂/∂phase into ∂/∂u in place, and sums it against 1, the structure and the noise."""
    plane = shape[1] * shape[2]
    for i in range(start, stop):
        for n in range(0, plane, WIDTH):
            at, count = i * plane + n, plane - n
            value = load_some(phase, at, count)
            slope = value * (1.0 - value)
            if bits(slope > 0.0):
                slope = slope * load_some(weight, at, count)
                a, b = _terms(structure, noise, at, count, folded)
                accumulate(sums, 3 * i, slope)
                accumulate(sums, 3 * i + 1, slope * a)
                accumulate(sums, 3 * i + 2, slope * b)
            store_some(weight, at, count, slope)
