// One-point hexahedra: the twins of cpu/elements.py. All fields are [quantity, x, y, z].
//
// Stresses pass through memory, so that each node can gather its force and nothing is scattered.

#define DEFORMATION                                                                                       \
    const real* __restrict__ u, real e0, real e1, real e2, real e3, real e4, real e5, real wx, real wy, real wz, \
    const unsigned short* __restrict__ phase, const real* __restrict__ shares, wide parts,                   \
    const real* __restrict__ materials, wide phases, wide pieces

struct Tensor {
    real v[6];
};

INLINE Tensor strain_at(Voxel v, int nx, int ny, int nz, const real* __restrict__ u, Tensor mean, Vector weights) {
    const wide size = (wide)nx * ny * nz;
    const Vector x = corner_gradient(u, nx, ny, nz, v.i, v.j, v.k, weights);
    const Vector y = corner_gradient(u + size, nx, ny, nz, v.i, v.j, v.k, weights);
    const Vector z = corner_gradient(u + 2 * size, nx, ny, nz, v.i, v.j, v.k, weights);
    return {{x.x + mean.v[0], y.y + mean.v[1], z.z + mean.v[2], y.z + z.y + mean.v[3], x.z + z.x + mean.v[4], x.y + y.x + mean.v[5]}};
}

// What fills a voxel: one material, or else some parts. A part is its material with all stresses scaled.
struct Part {
    const real* material;
    real share;
};

INLINE Part part_of(Voxel v, wide size, wide part, const unsigned short* phase, const real* shares, wide parts, const real* materials) {
    return parts ? Part{materials + 4 * part, shares[part * size + v.at]} : Part{materials + 4 * phase[v.at], 1};
}

INLINE Tensor hooke(Tensor e, Part part) {
    const real pressure = part.share * part.material[0] * (e.v[0] + e.v[1] + e.v[2]), shear = part.share * part.material[1];
    Tensor s;
#pragma unroll
    for (int q = 0; q < 6; ++q) s.v[q] = q < 3 ? pressure + 2 * shear * e.v[q] : shear * e.v[q];
    return s;
}

// Adds the voxel's old stress to s and returns it radially. Gives the new accumulated plastic strain.
INLINE real plastic_update(Tensor& s, const real* state, wide size, Part part, wide phases, wide pieces) {
    const real *material = part.material, share = part.share;
#pragma unroll
    for (int q = 0; q < 6; ++q) s.v[q] += state[q * size];
    const real plastic = state[6 * size], mean = (s.v[0] + s.v[1] + s.v[2]) * real(1.0 / 3), shear = share * material[1];
    Tensor deviator;
    real square = 0;
#pragma unroll
    for (int q = 0; q < 6; ++q) {
        deviator.v[q] = q < 3 ? s.v[q] - mean : s.v[q];
        square += (q < 3 ? real(1.5) : real(3)) * deviator.v[q] * deviator.v[q];
    }
    const real mises = sqrt(square);
    real strength = share * material[2], hardening = share * material[3];
    for (wide piece = 1; piece < pieces; ++piece) {
        const real* next = material + 4 * phases * piece;
        const bool short_of_it = plastic < next[1] && mises - 3 * shear * (next[1] - plastic) < share * (next[2] + next[3] * next[1]);
        if (!short_of_it) strength = share * next[2], hardening = share * next[3];
    }
    const real radius = strength + hardening * plastic;
    if (!(mises > radius)) return plastic;
    const real flow = (mises - radius) / (3 * shear + hardening), cut = 3 * shear * flow / mises;
#pragma unroll
    for (int q = 0; q < 6; ++q) s.v[q] -= cut * deviator.v[q];
    return plastic + flow;
}

// Sums six stresses and the work. With no pieces of hardening, the material is linear and the state unread.
KERNEL(trial_stress, DEFORMATION, const real* __restrict__ state, real* __restrict__ stress) {
    const wide size = (wide)nx * ny * nz;
    double totals[7] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Tensor e = strain_at(v, nx, ny, nz, u, {{e0, e1, e2, e3, e4, e5}}, {wx, wy, wz});
        Tensor s = {};
        for (wide n = 0; n < (parts ? parts : 1); ++n) {
            const Part part = part_of(v, size, n, phase, shares, parts, materials);
            Tensor own = hooke(e, part);
            if (pieces) plastic_update(own, state + 7 * n * size + v.at, size, part, phases, pieces);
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
        const Tensor e = strain_at(v, nx, ny, nz, u, {{e0, e1, e2, e3, e4, e5}}, {wx, wy, wz});
        for (wide n = 0; n < (parts ? parts : 1); ++n) {
            const Part part = part_of(v, size, n, phase, shares, parts, materials);
            real* kept = state + 7 * n * size + v.at;
            Tensor s = hooke(e, part);
            const real plastic = plastic_update(s, kept, size, part, phases, pieces);
#pragma unroll
            for (int q = 0; q < 6; ++q) kept[q * size] = s.v[q];
            kept[6 * size] = plastic;
        }
    });
}

// Sums the forces' products with `first` and `second`, which may be one array.
KERNEL(nodal_forces, const real* __restrict__ stress, real wx, real wy, real wz, real* __restrict__ forces, const real* first, const real* second) {
    const wide size = (wide)nx * ny * nz;
    double products[2] = {};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        real force[3] = {};
#pragma unroll 2
        for (int corner = 0; corner < 8; ++corner) {
            const bool x = corner & 4, y = corner & 2, z = corner & 1;
            const int i = x ? before(v.i, nx) : v.i, j = y ? before(v.j, ny) : v.j, k = z ? before(v.k, nz) : v.k;
            const real* s = stress + ((wide)i * ny + j) * nz + k;
            const Vector w = {x ? wx : -wx, y ? wy : -wy, z ? wz : -wz};
            const real yz = s[3 * size], xz = s[4 * size], xy = s[5 * size];
            force[0] += dot(w, {s[0], xy, xz}), force[1] += dot(w, {xy, s[size], yz}), force[2] += dot(w, {xz, yz, s[2 * size]});
        }
        real with_first = 0, with_second = 0;
#pragma unroll
        for (int c = 0; c < 3; ++c) {
            const wide at = c * size + v.at;
            forces[at] = force[c], with_first += force[c] * first[at], with_second += force[c] * second[at];
        }
        products[0] += with_first, products[1] += with_second;
    });
    store_sums(sums, products);
}
