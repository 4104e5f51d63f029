// One update of conjugate gradients: the twin of cpu/solver/vectors.py.

KERNEL(advance, const unsigned char* __restrict__ around, real* __restrict__ u, real* __restrict__ direction, real* __restrict__ gradient, const real* __restrict__ trial_gradient, real blend, real shift, real momentum, real step) {
    const wide size = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        if (!around[v.at]) return;
#pragma unroll
        for (int c = 0; c < 3; ++c) {
            const wide at = c * size + v.at;
            const real old = direction[at], z = (1 - blend) * gradient[at] + blend * trial_gradient[at];
            const real next = momentum * old - z;
            gradient[at] = z, direction[at] = next, u[at] += shift * old + step * next;
        }
    });
}
