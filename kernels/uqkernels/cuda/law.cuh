// The stress update of uqkernels/law.py: the twin of cpu/law.py.

#define PLASTIC_STRAIN 6
#define BACK_STRESS 7
#define COLUMNS 5

struct Tensor {
    real v[6];
};

// A share of a material is that material with all stresses scaled. `material` is its row of the law's first piece.
struct Part {
    const real* material;
    real share;
};

INLINE Tensor elastic_stress(Tensor e, Part part) {
    const real pressure = part.share * part.material[0] * (e.v[0] + e.v[1] + e.v[2]), shear = part.share * part.material[1];
    Tensor s;
#pragma unroll
    for (int q = 0; q < 6; ++q) s.v[q] = q < 3 ? pressure + 2 * shear * e.v[q] : shear * e.v[q];
    return s;
}

// The stress after the strain increment e, by radial return. Quantity q of the point's state is state[q * stride].
INLINE Tensor update_stress(Tensor e, Part part, wide phases, wide pieces, real* state, wide state_size, wide stride, bool commit) {
    const real *material = part.material, share = part.share;
    const bool has_back_stress = state_size > BACK_STRESS;
    Tensor s = elastic_stress(e, part);
#pragma unroll
    for (int q = 0; q < 6; ++q) s.v[q] += state[q * stride];
    const real plastic = state[PLASTIC_STRAIN * stride], mean = (s.v[0] + s.v[1] + s.v[2]) * real(1.0 / 3);
    Tensor relative;
    real square = 0;
#pragma unroll
    for (int q = 0; q < 6; ++q) {
        relative.v[q] = q < 3 ? s.v[q] - mean : s.v[q];
        if (has_back_stress) relative.v[q] -= state[(BACK_STRESS + q) * stride];
        square += (q < 3 ? real(1.5) : real(3)) * relative.v[q] * relative.v[q];
    }
    // For each unit of plastic strain, the relative stress falls by the relief.
    const real mises = sqrt(square), shear = share * material[1], kinematic = share * material[4], relief = 3 * shear + kinematic;
    real strength = share * material[2], hardening = share * material[3];
    for (wide piece = 1; piece < pieces; ++piece) {
        const real* next = material + COLUMNS * phases * piece;
        const bool short_of_it = plastic < next[1] && mises - relief * (next[1] - plastic) < share * (next[2] + next[3] * next[1]);
        if (!short_of_it) strength = share * next[2], hardening = share * next[3];
    }

    const real radius = strength + hardening * plastic;
    if (mises > radius) {
        const real flow = (mises - radius) / (relief + hardening), flow_per_stress = flow / mises;
#pragma unroll
        for (int q = 0; q < 6; ++q) {
            s.v[q] -= 3 * shear * flow_per_stress * relative.v[q];
            if (commit && has_back_stress) state[(BACK_STRESS + q) * stride] += kinematic * flow_per_stress * relative.v[q];
        }
        if (commit) state[PLASTIC_STRAIN * stride] = plastic + flow;
    }
#pragma unroll
    for (int q = 0; q < 6; ++q)
        if (commit) state[q * stride] = s.v[q];
    return s;
}

KERNEL(point_stress, real* __restrict__ stress, const real* __restrict__ strain, const unsigned short* __restrict__ phase,
       const real* __restrict__ materials, wide phases, wide pieces, real* state, wide state_size, wide commit) {
    const wide size = (wide)nx * ny * nz;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Part part = {materials + COLUMNS * phase[v.at], 1};
        Tensor e;
#pragma unroll
        for (int q = 0; q < 6; ++q) e.v[q] = strain[q * size + v.at];
        const Tensor s = pieces ? update_stress(e, part, phases, pieces, state + v.at, state_size, size, commit) : elastic_stress(e, part);
#pragma unroll
        for (int q = 0; q < 6; ++q) stress[q * size + v.at] = s.v[q];
    });
}
