// An iteration of conduction: the twins of cpu/solver/conduction.py, which describes the arguments.

INLINE bool is_on_plane(Voxel v, wide axis) { return (axis == 0 && v.i == 0) || (axis == 1 && v.j == 0) || (axis == 2 && v.k == 0); }

KERNEL(voxel_fluxes, real* __restrict__ fluxes, const real* __restrict__ potential, const real* __restrict__ mean,
       const real* __restrict__ weights, const real* __restrict__ conductivity, const real* __restrict__ layering, wide is_layered) {
    const wide size = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const real k = conductivity[v.at];
        Vector q = {};
        if (k > 0) {
            const Vector own = corner_gradient(potential, nx, ny, nz, v.i, v.j, v.k, {weights[0], weights[1], weights[2]});
            const Vector g = {own.x + mean[0], own.y + mean[1], own.z + mean[2]};
            const Vector m = is_layered ? Vector{layering[v.at], layering[size + v.at], layering[2 * size + v.at]} : Vector{};
            q = {k * g.x - m.x * dot(m, g), k * g.y - m.y * dot(m, g), k * g.z - m.z * dot(m, g)};
        }
        fluxes[v.at] = q.x, fluxes[size + v.at] = q.y, fluxes[2 * size + v.at] = q.z;
    });
}

KERNEL(nodal_sources, real* __restrict__ sources, const real* __restrict__ fluxes, const real* __restrict__ weights, wide held,
       const real* first, const real* second, const real* third) {
    const wide size = (wide)nx * ny * nz;
    double totals[6] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        real source = 0;
        for (int corner = 0; corner < 8; ++corner) {
            const real* q = fluxes + at_corner(v, nx, ny, nz, corner).at;
            source += dot(corner_weights(corner, {weights[0], weights[1], weights[2]}), {q[0], q[size], q[2 * size]});
        }
        if (is_on_plane(v, held)) source = 0;
        sources[v.at] = source;
        totals[0] += fluxes[v.at], totals[1] += fluxes[size + v.at], totals[2] += fluxes[2 * size + v.at];
        totals[3] += source * first[v.at], totals[4] += source * second[v.at], totals[5] += source * third[v.at];
    });
    store_sums(sums, totals);
}

KERNEL(scalar_green, real* __restrict__ spectrum, const real* __restrict__ symbols, wide length) {
    const real per_voxel = real(1.0 / ((double)nx * ny * nz));
    complex_t* field = (complex_t*)spectrum;
    double energy[1] = {};
    for_each_voxel(nx, ny, nz / 2 + 1, [&](Voxel v) {
        const Vector k = wavevector(symbols, length, v);
        const real gain = dot(k, k) > 0 ? per_voxel / dot(k, k) : 0;
        const complex_t s = field[v.at];
        field[v.at] = {gain * s.x, gain * s.y};
        energy[0] += (0 < v.k && 2 * v.k < nz ? 2 : 1) * gain * (s.x * s.x + s.y * s.y);
    });
    store_sums(sums, energy);
}

KERNEL(advance_potential, real* __restrict__ potential, real* __restrict__ direction, real* __restrict__ gradient,
       const real* __restrict__ trial_gradient, wide held, real blend, real shift, real momentum, real step) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        if (is_on_plane(v, held)) return;
        const real old = direction[v.at], z = (1 - blend) * gradient[v.at] + blend * trial_gradient[v.at];
        const real turned = momentum * old - z;
        gradient[v.at] = z, direction[v.at] = turned, potential[v.at] += shift * old + step * turned;
    });
}
