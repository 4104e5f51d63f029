// One-point hexahedra: the twins of cpu/solver/elements.py. All fields are [quantity, x, y, z].
//
// Stresses pass through memory, so that each node can gather its force and nothing is scattered.
//
// Empty space costs one byte of traffic. Bit c of around[node] says whether the voxel at that node's corner c has any
// stiffness, and corner 0 is the voxel with the node's own index. The stress of the other voxels is never written or read.

#define DEFORMATION                                                                                       \
    const unsigned char* __restrict__ around,                                                                \
    const real* __restrict__ u, real e0, real e1, real e2, real e3, real e4, real e5, real wx, real wy, real wz, \
    const unsigned short* __restrict__ phase, const real* __restrict__ shares, wide parts,                   \
    const real* __restrict__ materials, wide phases, wide pieces, wide state_size

INLINE Tensor strain_at(Voxel v, int nx, int ny, int nz, const real* __restrict__ u, Tensor mean, Vector weights) {
    const wide size = (wide)nx * ny * nz;
    const Vector x = corner_gradient(u, nx, ny, nz, v.i, v.j, v.k, weights);
    const Vector y = corner_gradient(u + size, nx, ny, nz, v.i, v.j, v.k, weights);
    const Vector z = corner_gradient(u + 2 * size, nx, ny, nz, v.i, v.j, v.k, weights);
    return {{x.x + mean.v[0], y.y + mean.v[1], z.z + mean.v[2], y.z + z.y + mean.v[3], x.z + z.x + mean.v[4], x.y + y.x + mean.v[5]}};
}

INLINE Part part_of(Voxel v, wide size, wide part, const unsigned short* phase, const real* shares, wide parts, const real* materials) {
    return parts ? Part{materials + COLUMNS * part, shares[part * size + v.at]} : Part{materials + COLUMNS * phase[v.at], 1};
}

KERNEL(mark_solid, unsigned char* __restrict__ around, const unsigned short* __restrict__ phase, const real* __restrict__ shares,
       wide parts, const real* __restrict__ materials) {
    const wide size = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        int marks = 0;
        for (int corner = 0; corner < 8; ++corner)
            for (wide n = 0; n < (parts ? parts : 1); ++n) {
                const Part part = part_of(at_corner(v, nx, ny, nz, corner), size, n, phase, shares, parts, materials);
                if (part.share > 0 && part.material[1] > 0) marks |= 1 << corner;
            }
        around[v.at] = marks;
    });
}

// Sums six stresses and the work. With no pieces of hardening, the material is linear and the state unread.
KERNEL(trial_stress, DEFORMATION, real* state, real* __restrict__ stress) {
    const wide size = (wide)nx * ny * nz;
    double totals[7] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        if (!(around[v.at] & 1)) return;
        const Tensor e = strain_at(v, nx, ny, nz, u, {{e0, e1, e2, e3, e4, e5}}, {wx, wy, wz});
        Tensor s = {};
        for (wide n = 0; n < (parts ? parts : 1); ++n) {
            const Part part = part_of(v, size, n, phase, shares, parts, materials);
            const Tensor own = pieces ? update_stress(e, part, phases, pieces, state + state_size * n * size + v.at, state_size, size, false) : elastic_stress(e, part);
#pragma unroll
            for (int q = 0; q < 6; ++q) s.v[q] += own.v[q];
        }
        real work = 0;
#pragma unroll
        for (int q = 0; q < 6; ++q) stress[q * size + v.at] = s.v[q], totals[q] += s.v[q], work += s.v[q] * e.v[q];
        totals[6] += work;
    });
    store_sums(sums, totals);
}

KERNEL(commit_state, DEFORMATION, real* __restrict__ state) {
    const wide size = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        if (!(around[v.at] & 1)) return;
        const Tensor e = strain_at(v, nx, ny, nz, u, {{e0, e1, e2, e3, e4, e5}}, {wx, wy, wz});
        for (wide n = 0; n < (parts ? parts : 1); ++n) {
            const Part part = part_of(v, size, n, phase, shares, parts, materials);
            update_stress(e, part, phases, pieces, state + state_size * n * size + v.at, state_size, size, true);
        }
    });
}

// Sums the forces' products with `first` and `second`, which may be one array.
KERNEL(nodal_forces, const unsigned char* __restrict__ around, const real* __restrict__ stress, real wx, real wy, real wz, real* __restrict__ forces, const real* first, const real* second) {
    const wide size = (wide)nx * ny * nz;
    double products[2] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const int marks = around[v.at];
        real force[3] = {};
#pragma unroll 2
        for (int corner = 0; corner < 8; ++corner) {
            if (!(marks >> corner & 1)) continue;
            const real* s = stress + at_corner(v, nx, ny, nz, corner).at;
            const Vector w = corner_weights(corner, {wx, wy, wz});
            const real yz = s[3 * size], xz = s[4 * size], xy = s[5 * size];
            force[0] += dot(w, {s[0], xy, xz}), force[1] += dot(w, {xy, s[size], yz}), force[2] += dot(w, {xz, yz, s[2 * size]});
        }
        real with_first = 0, with_second = 0;
#pragma unroll
        for (int c = 0; c < 3; ++c) {
            const wide at = c * size + v.at;
            forces[at] = force[c];
            if (marks) with_first += force[c] * first[at], with_second += force[c] * second[at];
        }
        products[0] += with_first, products[1] += with_second;
    });
    store_sums(sums, products);
}
