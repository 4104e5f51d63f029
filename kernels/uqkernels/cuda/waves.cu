// The Green operator of a box with faces: the twins of cpu/waves.py. A transform along one axis copies the
// lines out, padded with zeros to the waves' period, and after cuFFT takes cosine * Re - sine * Im.

#define ALONG real* __restrict__ field, wide axis, wide period, real cosine, real sine

struct OnLine {
    wide line, place, nodes;
};

INLINE OnLine on_line(Voxel v, int nx, int ny, int nz, wide axis) {
    if (axis == 0) return {(wide)v.j * nz + v.k, v.i, nx};
    if (axis == 1) return {(wide)v.i * nz + v.k, v.j, ny};
    return {(wide)v.i * ny + v.j, v.k, nz};
}

// Sines vanish on the faces. Rounding must neither let the reactions in nor move those nodes.
INLINE bool is_held(OnLine n, real cosine) { return cosine == 0 && (n.place == 0 || n.place == n.nodes - 1); }

KERNEL(pad_lines, real* __restrict__ lines, ALONG) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const OnLine n = on_line(v, nx, ny, nz, axis);
        real* line = lines + n.line * period;
        line[n.place] = is_held(n, cosine) ? 0 : field[v.at];
        if (n.nodes + n.place < period) line[n.nodes + n.place] = 0;
    });
}

KERNEL(pick_waves, const real* __restrict__ spectra, ALONG) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const OnLine n = on_line(v, nx, ny, nz, axis);
        const bool conjugate = 2 * n.place > period;
        const complex_t sum = ((const complex_t*)spectra)[n.line * (period / 2 + 1) + (conjugate ? period - n.place : n.place)];
        field[v.at] = is_held(n, cosine) ? 0 : cosine * sum.x + (conjugate ? sine : -sine) * sum.y;
    });
}

// It sums f . u.
KERNEL(wave_operator, real* __restrict__ field, const real* __restrict__ symbols, wide length, real coupling, real cross) {
    const wide size = (wide)nx * ny * nz;
    double energy[1] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Vector k = wavevector(symbols, length, v), weights = symbol_row(symbols, length, 2, v);
        const Vector f = {field[v.at], field[size + v.at], field[2 * size + v.at]};
        const real inverse = dot(k, k) > 0 ? 1 / dot(k, k) : 0, x = f.x * k.x, y = f.y * k.y, z = f.z * k.z;
        const real share = coupling * inverse, scale = inverse * weights.x * weights.y * weights.z;
        const Vector u = {(f.x - (x + cross * (y + z)) * share * k.x) * scale,
                          (f.y - (y + cross * (x + z)) * share * k.y) * scale,
                          (f.z - (z + cross * (x + y)) * share * k.z) * scale};
        field[v.at] = u.x, field[size + v.at] = u.y, field[2 * size + v.at] = u.z;
        energy[0] += dot(f, u);
    });
    store_sums(sums, energy);
}
