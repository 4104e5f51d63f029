// One update of conjugate gradients: the twin of cpu/vectors.py.

KERNEL(advance, real* __restrict__ u, real* __restrict__ direction, real* __restrict__ gradient, const real* __restrict__ trial_gradient, real blend, real shift, real momentum, real step) {
    for_each_voxel(3 * nx, ny, nz, [&](Voxel v) {
        const real old = direction[v.at], z = (1 - blend) * gradient[v.at] + blend * trial_gradient[v.at];
        const real next = momentum * old - z;
        gradient[v.at] = z, direction[v.at] = next, u[v.at] += shift * old + step * next;
    });
}
