// The level set of u = mix . (1, structure, noise): the twins of cpu/level_set.py.
// The structure and the noise may be one array, which is only read.

INLINE real fold(real noise, wide folded) { return folded ? fabs(noise) : noise; }

KERNEL(sharp_step, unsigned char* __restrict__ labels, const real* structure, const real* noise, const real* __restrict__ mix, wide folded) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        labels[v.at] = mix[0] + mix[1] * structure[v.at] + mix[2] * fold(noise[v.at], folded) >= 0;
    });
}

INLINE real cube(real x) { return x > 0 ? x * x * x : 0; }

// The changes are relative to the greatest, so that their cubes stay within range.
INLINE real cut_share(real mean, real a, real b, real c) {
    const real most = fmax(a, fmax(b, c));
    if (!(most > 0)) return mean >= 0;
    a = fmax(a / most, real(0.01)), b = fmax(b / most, real(0.01)), c = fmax(c / most, real(0.01));
    const real depth = (a + b + c) / 2 - fabs(mean) / most;
    const real beyond_faces = cube(depth - a) + cube(depth - b) + cube(depth - c);
    const real beyond_edges = cube(depth - a - b) + cube(depth - a - c) + cube(depth - b - c);
    const real corner = (cube(depth) - beyond_faces + beyond_edges) / (6 * a * b * c);
    return mean >= 0 ? 1 - corner : corner;
}

KERNEL(partial_step, real* __restrict__ shares, const real* structure, const real* noise, const real* __restrict__ mix, wide folded) {
    const auto level = [&](int i, int j, int k) {
        const wide at = ((wide)i * ny + j) * nz + k;
        return mix[0] + mix[1] * structure[at] + mix[2] * fold(noise[at], folded);
    };
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Vector low = {level(before(v.i, nx), v.j, v.k), level(v.i, before(v.j, ny), v.k), level(v.i, v.j, before(v.k, nz))};
        const Vector high = {level(after(v.i, nx), v.j, v.k), level(v.i, after(v.j, ny), v.k), level(v.i, v.j, after(v.k, nz))};
        const real mean = real(0.75) * level(v.i, v.j, v.k) + (low.x + high.x + low.y + high.y + low.z + high.z) / 24;
        shares[v.at] = cut_share(mean, fabs(high.x - low.x) / 2, fabs(high.y - low.y) / 2, fabs(high.z - low.z) / 2);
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

// The offsets of the voxels before and after one, along x, y and z.
struct Neighbours {
    wide low[3], high[3];
};

INLINE Neighbours neighbours_of(Voxel v, int nx, int ny, int nz) {
    const auto at = [&](int i, int j, int k) { return ((wide)i * ny + j) * nz + k; };
    return {{at(before(v.i, nx), v.j, v.k), at(v.i, before(v.j, ny), v.k), at(v.i, v.j, before(v.k, nz))},
            {at(after(v.i, nx), v.j, v.k), at(v.i, after(v.j, ny), v.k), at(v.i, v.j, after(v.k, nz))}};
}

KERNEL(voxel_depth, real* __restrict__ depth, real* __restrict__ slopes, const real* __restrict__ level, real least) {
    const wide voxels = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Neighbours around = neighbours_of(v, nx, ny, nz);
        real mean = real(0.75) * level[v.at], square = least * least, differences[3];
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            const real low = level[around.low[axis]], high = level[around.high[axis]];
            differences[axis] = high - low;
            mean += (low + high) / 24, square += differences[axis] * differences[axis] / 4;
        }
        const real inverse = 1 / sqrt(square);
        depth[v.at] = mean * inverse, slopes[v.at] = inverse;
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) slopes[(axis + 1) * voxels + v.at] = -mean * inverse * inverse * inverse * differences[axis] / 4;
    });
}

KERNEL(voxel_depth_adjoint, real* __restrict__ on_level, const real* __restrict__ weight, const real* __restrict__ slopes) {
    const wide voxels = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Neighbours around = neighbours_of(v, nx, ny, nz);
        real total = real(0.75) * weight[v.at] * slopes[v.at];
#pragma unroll
        for (int axis = 0; axis < 3; ++axis) {
            const wide low = around.low[axis], high = around.high[axis];
            const real* along = slopes + (axis + 1) * voxels;
            total += weight[low] * (slopes[low] / 24 + along[low]) + weight[high] * (slopes[high] / 24 - along[high]);
        }
        on_level[v.at] = total;
    });
}
