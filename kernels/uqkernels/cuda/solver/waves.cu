// The Green operator of a box with faces: the twins of cpu/solver/waves.py. A transform along one axis copies the
// lines out, padded with zeros to the waves' period, and after cuFFT takes cosine * Re - sine * Im.
//
// `mixes` is [axis, component, cosine or sine]. Lines and their spectra are [component, line, place].

#define MIXES const real* __restrict__ mixes

// Where one component of a node lies among the lines along one axis.
struct OnLine {
    wide line;
    int place, nodes, period;
    real cosine, sine;
};

INLINE OnLine on_line(Voxel v, int nx, int ny, int nz, MIXES, wide axis, int c) {
    const real cosine = mixes[6 * axis + 2 * c], sine = mixes[6 * axis + 2 * c + 1];
    const int nodes = axis == 0 ? nx : axis == 1 ? ny : nz;
    const int period = cosine != 0 && sine != 0 ? nodes : 2 * (nodes - 1);  // Only a periodic axis has both waves.
    if (axis == 0) return {((wide)c * ny + v.j) * nz + v.k, v.i, nodes, period, cosine, sine};
    if (axis == 1) return {((wide)c * nx + v.i) * nz + v.k, v.j, nodes, period, cosine, sine};
    return {((wide)c * nx + v.i) * ny + v.j, v.k, nodes, period, cosine, sine};
}

// Sines vanish on the faces. Rounding must neither let the reactions in nor move those nodes.
INLINE bool is_held(OnLine n) { return n.cosine == 0 && (n.place == 0 || n.place == n.nodes - 1); }

INLINE void put_on_line(real* __restrict__ lines, OnLine n, real value) {
    real* line = lines + n.line * n.period;
    line[n.place] = is_held(n) ? 0 : value;
    if (n.nodes + n.place < n.period) line[n.nodes + n.place] = 0;
}

INLINE real wave_from(const real* __restrict__ spectra, OnLine n) {
    const bool conjugate = 2 * n.place > n.period;
    const complex_t sum = ((const complex_t*)spectra)[n.line * (n.period / 2 + 1) + (conjugate ? n.period - n.place : n.place)];
    return is_held(n) ? 0 : n.cosine * sum.x + (conjugate ? n.sine : -n.sine) * sum.y;
}

KERNEL(pad_lines, MIXES, real* __restrict__ lines, const real* __restrict__ field, wide axis) {
    const wide size = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        for (int c = 0; c < 3; ++c) put_on_line(lines, on_line(v, nx, ny, nz, mixes, axis, c), field[c * size + v.at]);
    });
}

// Ends the transform along one axis, and starts that along the following one.
KERNEL(turn_lines, MIXES, real* __restrict__ lines, const real* __restrict__ spectra, wide axis, wide following) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        for (int c = 0; c < 3; ++c) {
            const real value = wave_from(spectra, on_line(v, nx, ny, nz, mixes, axis, c));
            put_on_line(lines, on_line(v, nx, ny, nz, mixes, following, c), value);
        }
    });
}

KERNEL(pick_waves, MIXES, real* __restrict__ field, const real* __restrict__ spectra, wide axis) {
    const wide size = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        for (int c = 0; c < 3; ++c) field[c * size + v.at] = wave_from(spectra, on_line(v, nx, ny, nz, mixes, axis, c));
    });
}

// Ends the last transform of the forces, and starts the first of the displacements, along the same axis. It sums f . u.
KERNEL(wave_operator, MIXES, real* __restrict__ lines, const real* __restrict__ spectra, wide axis,
       const real* __restrict__ symbols, wide length, real coupling, real cross) {
    double energy[1] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const auto place = [&](int c) { return on_line(v, nx, ny, nz, mixes, axis, c); };
        const Vector k = wavevector(symbols, length, v), weights = symbol_row(symbols, length, 2, v);
        const Vector f = {wave_from(spectra, place(0)), wave_from(spectra, place(1)), wave_from(spectra, place(2))};
        const real inverse = dot(k, k) > 0 ? 1 / dot(k, k) : 0, x = f.x * k.x, y = f.y * k.y, z = f.z * k.z;
        const real share = coupling * inverse, scale = inverse * weights.x * weights.y * weights.z;
        const Vector u = {(f.x - (x + cross * (y + z)) * share * k.x) * scale,
                          (f.y - (y + cross * (x + z)) * share * k.y) * scale,
                          (f.z - (z + cross * (x + y)) * share * k.z) * scale};
        put_on_line(lines, place(0), u.x), put_on_line(lines, place(1), u.y), put_on_line(lines, place(2), u.z);
        energy[0] += dot(f, u);
    });
    store_sums(sums, energy);
}
