// The Green operator between cuFFT's transforms: the twin of cpu/solver/green.py. It sums f . u.

KERNEL(green_operator, real* __restrict__ spectrum, const real* __restrict__ symbols, wide length, real coupling) {
    const wide size = (wide)nx * ny * (nz / 2 + 1);
    const real per_voxel = real(1.0 / ((double)nx * ny * nz));
    complex_t* field = (complex_t*)spectrum;
    double energy[1] = {};
    for_each_voxel(nx, ny, nz / 2 + 1, [&](Voxel v) {
        const Vector k = wavevector(symbols, length, v);
        const real inverse = dot(k, k) > 0 ? 1 / dot(k, k) : 0;
        const auto solve = [&](Vector f) {
            const real along = dot(k, f) * (coupling * inverse), scale = inverse * per_voxel;
            return Vector{(f.x - along * k.x) * scale, (f.y - along * k.y) * scale, (f.z - along * k.z) * scale};
        };
        const complex_t x = field[v.at], y = field[size + v.at], z = field[2 * size + v.at];
        const Vector f_re = {x.x, y.x, z.x}, f_im = {x.y, y.y, z.y}, u_re = solve(f_re), u_im = solve(f_im);
        field[v.at] = {u_re.x, u_im.x}, field[size + v.at] = {u_re.y, u_im.y}, field[2 * size + v.at] = {u_re.z, u_im.z};
        energy[0] += (0 < v.k && 2 * v.k < nz ? 2 : 1) * (dot(f_re, u_re) + dot(f_im, u_im));
    });
    store_sums(sums, energy);
}
