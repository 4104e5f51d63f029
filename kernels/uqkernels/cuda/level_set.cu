// The level set of u = mix . (1, structure, noise): the twins of cpu/level_set.py.
// The structure and the noise may be one array, which is only read.

INLINE real fold(real noise, wide folded) { return folded ? fabs(noise) : noise; }

KERNEL(sharp_step, unsigned char* __restrict__ labels, const real* structure, const real* noise, const real* __restrict__ mix, wide folded) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        labels[v.at] = mix[0] + mix[1] * structure[v.at] + mix[2] * fold(noise[v.at], folded) >= 0;
    });
}

KERNEL(smooth_step, real* __restrict__ phase, const real* structure, const real* noise, const real* __restrict__ mix, wide folded) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const real u = mix[0] + mix[1] * structure[v.at] + mix[2] * fold(noise[v.at], folded);
        phase[v.at] = fabs(u) < (DOUBLE_PRECISION ? 36 : 16) ? 1 / (1 + exp(-u)) : real(u > 0);
    });
}

KERNEL(step_adjoint, real* __restrict__ weight, const real* __restrict__ phase, const real* structure, const real* noise, wide folded) {
    double by_mix[3] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        real slope = phase[v.at] * (1 - phase[v.at]);
        if (slope > 0) {
            slope *= weight[v.at];
            by_mix[0] += slope, by_mix[1] += slope * structure[v.at], by_mix[2] += slope * fold(noise[v.at], folded);
        }
        weight[v.at] = slope;
    });
    store_sums(sums, by_mix);
}
