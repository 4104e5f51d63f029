// Matern noise in Fourier space, and its adjoint: the twins of cpu/noise.py.

// The first two words of Philox4x32-10 (Salmon et al., 2011).
INLINE uint2 philox(unsigned a, unsigned b, unsigned c, unsigned d, wide seed) {
    unsigned low = (unsigned)seed, high = (unsigned)(seed >> 32);
#pragma unroll
    for (int round = 0; round < 10; ++round) {
        const unsigned next_a = __umulhi(0xCD9E8D57u, c) ^ b ^ low, next_c = __umulhi(0xD2511F53u, a) ^ d ^ high;
        b = 0xCD9E8D57u * c, d = 0xD2511F53u * a, a = next_a, c = next_c;
        low += 0x9E3779B9u, high += 0xBB67AE85u;
    }
    return {a, b};
}

INLINE real uniform(unsigned word) { return (real(word >> 9) + real(0.5)) * real(1.0 / (1 << 23)); }

struct Mode {
    int kx, ky, kz;
    real copies, amplitude, x, logarithm;  // x is q * rough, and the logarithm that of 1 + x.
    complex_t white;
};

INLINE Mode mode_at(Voxel v, int nx, int ny, int nz, const real* __restrict__ form, real rough, wide dimensions, wide seed, wide stream) {
    Mode m;
    m.kx = 2 * v.i <= nx ? v.i : v.i - nx, m.ky = 2 * v.j <= ny ? v.j : v.j - ny, m.kz = v.k;
    m.copies = m.kz ? 2 : 1;

    const real kx = m.kx, ky = m.ky, kz = m.kz;
    const real q = (form[2] * kz + (form[3] * ky + form[4] * kx)) * kz + (form[0] * kx * kx + form[1] * ky * ky + form[5] * kx * ky);
    m.x = q * rough, m.logarithm = log1p(m.x);
    const real exponent = real(-0.25) * (rough > 0 ? m.logarithm * (1 / rough + real(dimensions)) : q);
    const bool resolved = 2 * m.kx < nx && 2 * m.ky < ny && 2 * m.kz < nz;
    m.amplitude = resolved && exponent >= -40 ? exp(exponent) : 0;

    // A real field needs c(-k) = conj c(k): the lower half of the plane kz = 0 borrows from the upper.
    const int sign = m.kz == 0 && (m.ky < 0 || (m.ky == 0 && m.kx < 0)) ? -1 : 1;
    const uint2 words = philox(sign * m.kx, sign * m.ky, m.kz, (unsigned)stream, seed);
    const real radius = sqrt(-log(uniform(words.x)));
    real cosine, sine;
    cos_sin_pi(2 * sign * uniform(words.y) + (kx / nx + ky / ny + kz / nz), &cosine, &sine);
    const bool origin = m.kx == 0 && m.ky == 0 && m.kz == 0;
    m.white = {radius * (origin ? real(1.4142135623730951) * cosine : cosine), origin ? 0 : radius * sine};
    return m;
}

KERNEL(matern_spectrum, real* __restrict__ spectrum, const real* __restrict__ form, real rough, wide dimensions, wide seed, wide stream) {
    double variance[1] = {};
    for_each_voxel(nx, ny, nz / 2 + 1, [&](Voxel v) {
        const Mode m = mode_at(v, nx, ny, nz, form, rough, dimensions, seed, stream);
        ((complex_t*)spectrum)[v.at] = {m.amplitude * m.white.x, m.amplitude * m.white.y};
        variance[0] += m.copies * m.amplitude * m.amplitude;
    });
    store_sums(sums, variance);
}

KERNEL(matern_adjoint, const real* __restrict__ weights, const real* __restrict__ form, real rough, wide dimensions, wide seed, wide stream) {
    double moments[16] = {};
    for_each_voxel(nx, ny, nz / 2 + 1, [&](Voxel v) {
        const Mode m = mode_at(v, nx, ny, nz, form, rough, dimensions, seed, stream);
        const complex_t weight = ((const complex_t*)weights)[v.at];
        const real decay = real(0.5) * (1 + rough * real(dimensions)) / (1 + m.x), by_q = real(-0.5) * decay;
        const real kx = m.kx, ky = m.ky, kz = m.kz;
        const real slopes[8] = {1, by_q * kx * kx, by_q * ky * ky, by_q * kz * kz, by_q * ky * kz, by_q * kx * kz,
                                by_q * kx * ky, decay * m.x - real(0.5) * m.logarithm};
        const real of_field = m.copies * m.amplitude * (m.white.x * weight.x + m.white.y * weight.y);
        const real of_variance = m.copies * m.amplitude * m.amplitude;
#pragma unroll
        for (int q = 0; q < 8; ++q) moments[q] += of_field * slopes[q], moments[8 + q] += of_variance * slopes[q];
    });
    store_sums(sums, moments);
}
