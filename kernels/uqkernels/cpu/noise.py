"""Matérn noise in Fourier space, and its adjoint. docs/explanation/method.md fixes the mapping from seed to field.

Spectra are real views of [x, y, nz//2 + 1] complex arrays. `form` holds the coefficients of
q = Σ form·(kx², ky², kz², ky·kz, kx·kz, kx·ky) in whole wavenumbers, and the amplitude is
(1 + q·rough)^(−(1/rough + dimensions)/4) with rough = 1/(2ν), or its limit exp(−q/4).
"""

from uqkernels.arrays import Array
from uqkernels.cpu.elementary import cos_sin, exp, log, log1p
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import accumulate, counting, first_lanes, load, sqrt, store, to_real, where, zeros_for

_WORD = 0xFFFFFFFF


@inline
def _philox(a: Lanes, b: Lanes, c: Lanes, d: Lanes, seed: int) -> tuple[Lanes, Lanes]:
    """The first two words of Philox4x32-10 (Salmon et al., 2011)."""
    low, high = seed & _WORD, seed >> 32
    for _ in range(10):
        first, second = (a & _WORD) * 0xD2511F53, (c & _WORD) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ low, second, (first >> 32) ^ d ^ high, first
        low, high = low + 0x9E3779B9, high + 0xBB67AE85
    return a & _WORD, b & _WORD


@inline
def _wavenumber(index: int, size: int) -> int:
    return index if 2 * index <= size else index - size


@inline
def _white(kx: int, ky: int, k: int, shape: tuple[int, int, int], seed: int, stream: int, like: Array) -> Lanes:
    """Unit complex noise at (kx, ky, k…), shifted to the voxel centres: its real and imaginary parts."""
    kz = counting(k)
    # A real field needs c(−k) = conj c(k): the lower half of the plane kz = 0 borrows from the upper.
    mirrored = first_lanes(1 if k == 0 and (ky < 0 or (ky == 0 and kx < 0)) else 0)
    sign = where(mirrored, -1, kz * 0 + 1)
    first, second = _philox(sign * kx, sign * ky, kz, kz * 0 + stream, seed)
    radius = sqrt(0.0 - log((to_real(first >> 9, like) + 0.5) * 2.0**-23))
    turns = (to_real(second >> 9, like) + 0.5) * 2.0**-23 * to_real(sign, like)
    shift = to_real(kz, like) * (0.5 / shape[2]) + 0.5 * (kx / shape[0] + ky / shape[1])
    cosine, sine = cos_sin(turns + shift)
    origin = first_lanes(1 if k == 0 and kx == 0 and ky == 0 else 0)
    return where(origin, 2**0.5 * cosine, cosine) * radius, where(origin, 0.0, sine) * radius


@inline
def _amplitude(
    kx: int, ky: int, k: int, shape: tuple[int, int, int], form: Array, rough: float, dimensions: int
) -> tuple[Lanes, Lanes, Lanes]:
    """The amplitude, which is zero at Nyquist and beyond; q·rough; and log(1 + q·rough)."""
    kz = to_real(counting(k), form)
    q = (form[2] * kz + (form[3] * ky + form[4] * kx)) * kz + (
        form[0] * kx * kx + form[1] * ky * ky + form[5] * kx * ky
    )
    logarithm = log1p(q * rough)
    amplitude = exp(logarithm * (-0.25 * (1 / rough + dimensions)) if rough > 0 else -0.25 * q)
    resolved = (shape[2] + 1) // 2 - k if 2 * kx < shape[0] and 2 * ky < shape[1] else 0
    return where(first_lanes(resolved), amplitude, 0.0), q * rough, logarithm


@inline
def _copies(k: int, like: Array) -> Lanes:
    """How often a wavevector stands in the full spectrum."""
    return where(first_lanes(1 - k), 1.0, zeros_for(like) + 2.0)


@kernel
def matern_spectrum(
    start: int,
    stop: int,
    row: Array,
    sums: Array,
    shape: tuple[int, int, int],
    spectrum: Array,
    form: Array,
    rough: float,
    dimensions: int,
    seed: int,
    stream: int,
) -> None:
    nx, ny, nz = shape
    length, pitch = nz // 2 + 1, row.size // 2
    for i in range(start, stop):
        for j in range(ny):
            kx, ky, variance = _wavenumber(i, nx), _wavenumber(j, ny), zeros_for(form)
            row[length - 1] = row[pitch + length - 1] = 0
            for k in range(0, (nz + 1) // 2, WIDTH):
                amplitude, _, _ = _amplitude(kx, ky, k, shape, form, rough, dimensions)
                real, imaginary = _white(kx, ky, k, shape, seed, stream, form)
                store(row, k, amplitude * real)
                store(row, pitch + k, amplitude * imaginary)
                variance += _copies(k, form) * amplitude * amplitude
            accumulate(sums, i, variance)
            out, imaginary_row = spectrum[i, j], row[pitch:]
            for k in range(length):
                out[2 * k], out[2 * k + 1] = row[k], imaginary_row[k]


@inline
def _add_moments(sums: Array, slot: int, kx: int, ky: int, terms: tuple[Lanes, Lanes, Lanes, Lanes, Lanes]) -> None:
    total, plain, linear, square, smoothness = terms
    accumulate(sums, slot, total)
    accumulate(sums, slot + 1, plain * (kx * kx))
    accumulate(sums, slot + 2, plain * (ky * ky))
    accumulate(sums, slot + 3, square)
    accumulate(sums, slot + 4, linear * ky)
    accumulate(sums, slot + 5, linear * kx)
    accumulate(sums, slot + 6, plain * (kx * ky))
    accumulate(sums, slot + 7, smoothness)


@inline
def _moments(
    terms: tuple[Lanes, Lanes, Lanes, Lanes, Lanes], weight: Lanes, kz: Lanes, by_q: Lanes, by_nu: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    slope = weight * by_q
    return (
        terms[0] + weight,
        terms[1] + slope,
        terms[2] + slope * kz,
        terms[3] + slope * kz * kz,
        terms[4] + weight * by_nu,
    )


@kernel
def matern_adjoint(
    start: int,
    stop: int,
    row: Array,
    sums: Array,
    shape: tuple[int, int, int],
    weights: Array,
    form: Array,
    rough: float,
    dimensions: int,
    seed: int,
    stream: int,
) -> None:
    nx, ny, nz = shape
    length, pitch, zero = nz // 2 + 1, row.size // 2, zeros_for(form)
    for i in range(start, stop):
        for j in range(ny):
            given, imaginary_row = weights[i, j], row[pitch:]
            for k in range(length):
                row[k], imaginary_row[k] = given[2 * k], given[2 * k + 1]
            kx, ky = _wavenumber(i, nx), _wavenumber(j, ny)
            of_field = of_variance = (zero, zero, zero, zero, zero)
            for k in range(0, (nz + 1) // 2, WIDTH):
                amplitude, x, logarithm = _amplitude(kx, ky, k, shape, form, rough, dimensions)
                real, imaginary = _white(kx, ky, k, shape, seed, stream, form)
                decay = 0.5 * (1 + rough * dimensions) / (1.0 + x)
                by_q, by_nu = -0.5 * decay, decay * x - 0.5 * logarithm
                kz, counted = to_real(counting(k), form), _copies(k, form) * amplitude
                overlap = real * load(row, k) + imaginary * load(row, pitch + k)
                of_field = _moments(of_field, counted * overlap, kz, by_q, by_nu)
                of_variance = _moments(of_variance, counted * amplitude, kz, by_q, by_nu)
            _add_moments(sums, 16 * i, kx, ky, of_field)
            _add_moments(sums, 16 * i + 8, kx, ky, of_variance)
