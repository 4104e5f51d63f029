// What a printer does to a level set: the twins of cpu/printing.py. They follow level_set.cu, which defines fold.

KERNEL(printed_level, real* __restrict__ level, const real* structure, const real* noise, const real* overhang, const int* __restrict__ member, const real* __restrict__ offsets, const real* __restrict__ mix, wide folded) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const real bump = fold(noise[v.at], folded), plain = mix[0] + mix[1] * structure[v.at] + mix[2] * bump;
        level[v.at] = plain + overhang[v.at] * (mix[3] + mix[4] * bump) + offsets[member[v.at]];
    });
}

KERNEL(printed_level_adjoint, real* __restrict__ on_noise, const real* __restrict__ weight, const real* structure, const real* noise, const real* overhang, const real* overhang_slope, const int* __restrict__ member, const real* __restrict__ draws, const real* __restrict__ mix, wide folded) {
    double totals[9] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const real w = weight[v.at], g = overhang[v.at], slope = overhang_slope[v.at], bump = fold(noise[v.at], folded);
        const real* own = draws + 2 * (wide)member[v.at];
        const real factors[9] = {1, structure[v.at], bump, g, g * bump, slope, slope * bump, own[0], own[1]};
#pragma unroll
        for (int q = 0; q < 9; ++q) totals[q] += w * factors[q];
        on_noise[v.at] = w * (mix[2] + mix[4] * g);
    });
    store_sums(sums, totals);
}

// Calls visit(offset, share) for the eight control vectors around a voxel's anchor.
template <typename Visit>
INLINE void for_each_control(const real* __restrict__ anchors, const int* __restrict__ sizes, wide at, wide voxels, Visit visit) {
    int points[3][2];
    real shares[3][2];
#pragma unroll
    for (int axis = 0; axis < 3; ++axis) {
        const real place = anchors[axis * voxels + at] * sizes[axis] - real(0.5), low = floor(place);
        points[axis][0] = low >= 0 ? (int)low : sizes[axis] - 1, points[axis][1] = after(points[axis][0], sizes[axis]);
        shares[axis][0] = 1 - (place - low), shares[axis][1] = place - low;
    }
#pragma unroll
    for (int corner = 0; corner < 8; ++corner) {
        const int a = corner / 4, b = corner / 2 % 2, c = corner % 2;
        visit(3 * (((wide)points[0][a] * sizes[1] + points[1][b]) * sizes[2] + points[2][c]), shares[0][a] * shares[1][b] * shares[2][c]);
    }
}

// Catmull and Rom's spline along one axis, and the nearest of its four voxels.
struct Cubic {
    int taps[4], nearest;
    real weights[4], slopes[4];
};

INLINE Cubic cubic_at(int index, real shift, int size) {
    const real low = floor(shift), t = shift - low;
    const int first = ((index + (int)low) % size + size) % size, second = after(first, size);
    return {{before(first, size), first, second, after(second, size)},
            t < real(0.5) ? first : second,
            {((1 - t / 2) * t - real(0.5)) * t, (real(1.5) * t - real(2.5)) * t * t + 1, ((2 - real(1.5) * t) * t + real(0.5)) * t, (t - 1) * t * t / 2},
            {(2 - real(1.5) * t) * t - real(0.5), (real(4.5) * t - 5) * t, (4 - real(4.5) * t) * t + real(0.5), (real(1.5) * t - 1) * t}};
}

// Where the material of a voxel was drawn.
struct Source {
    Cubic x, y, z;
    wide nearest;
};

INLINE Source source_of(Voxel v, int nx, int ny, int nz, const real* __restrict__ anchors, const real* __restrict__ control, const int* __restrict__ sizes) {
    Vector shift = {};
    for_each_control(anchors, sizes, v.at, (wide)nx * ny * nz, [&](wide at, real share) {
        shift.x -= share * control[at], shift.y -= share * control[at + 1], shift.z -= share * control[at + 2];
    });
    const Cubic x = cubic_at(v.i, shift.x, nx), y = cubic_at(v.j, shift.y, ny), z = cubic_at(v.k, shift.z, nz);
    return {x, y, z, ((wide)x.nearest * ny + y.nearest) * nz + z.nearest};
}

KERNEL(displace, real* __restrict__ moved, const real* __restrict__ level, const real* __restrict__ anchors, const real* __restrict__ control, const int* __restrict__ sizes, real reach) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Source s = source_of(v, nx, ny, nz, anchors, control, sizes);
        real value = level[s.nearest];
        if (fabs(value) <= reach) {
            value = 0;
#pragma unroll
            for (int tap = 0; tap < 64; ++tap) {
                const int a = tap / 16, b = tap / 4 % 4, c = tap % 4;
                value += s.x.weights[a] * s.y.weights[b] * s.z.weights[c] * level[((wide)s.x.taps[a] * ny + s.y.taps[b]) * nz + s.z.taps[c]];
            }
        }
        moved[v.at] = value;
    });
}

// The order of atomic additions varies between runs. In double precision, that stays below the rounding of a float.
KERNEL(displace_adjoint, double* on_level, double* on_control, const real* __restrict__ weight, const real* __restrict__ level, const real* __restrict__ anchors, const real* __restrict__ control, const int* __restrict__ sizes, real reach) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const real w = weight[v.at];
        if (w == 0) return;
        const Source s = source_of(v, nx, ny, nz, anchors, control, sizes);
        if (fabs(level[s.nearest]) > reach) {
            atomicAdd(on_level + s.nearest, (double)w);
            return;
        }
        Vector gradient = {};
#pragma unroll
        for (int tap = 0; tap < 64; ++tap) {
            const int a = tap / 16, b = tap / 4 % 4, c = tap % 4;
            const wide at = ((wide)s.x.taps[a] * ny + s.y.taps[b]) * nz + s.z.taps[c];
            gradient.x += s.x.slopes[a] * s.y.weights[b] * s.z.weights[c] * level[at];
            gradient.y += s.x.weights[a] * s.y.slopes[b] * s.z.weights[c] * level[at];
            gradient.z += s.x.weights[a] * s.y.weights[b] * s.z.slopes[c] * level[at];
            atomicAdd(on_level + at, (double)(w * s.x.weights[a] * s.y.weights[b] * s.z.weights[c]));
        }
        for_each_control(anchors, sizes, v.at, (wide)nx * ny * nz, [&](wide at, real share) {
            atomicAdd(on_control + at, (double)(-share * w * gradient.x));
            atomicAdd(on_control + at + 1, (double)(-share * w * gradient.y));
            atomicAdd(on_control + at + 2, (double)(-share * w * gradient.z));
        });
    });
}
