// Corotational one-point hexahedra at finite strain: the twin of cpu/explicit/elements.py.

namespace crush {

constexpr real THINNEST = 1.0 / 12, MASS_MARGIN = 1.1, RELAXATION = 12, FADING = 0.02;

// A nodal field's mean differences along the three edges, and its hourglass modes yz, xz, xy and xyz.
struct Modes {
    Matrix slopes;
    Vector hourglass[4];
};

INLINE real side(int corner, int bit) { return corner & bit ? 1 : -1; }

INLINE Modes modes_of(const real* __restrict__ field, const int* __restrict__ corners) {
    Modes m = {};
#pragma unroll
    for (int corner = 0; corner < 8; ++corner) {
        const Vector a = record(field, corners[corner * BLOCK]).v;
        const real x = side(corner, 4), y = side(corner, 2), z = side(corner, 1), signs[4] = {y * z, x * z, x * y, x * y * z};
        m.slopes = {m.slopes.x + x / 4 * a, m.slopes.y + y / 4 * a, m.slopes.z + z / 4 * a};
#pragma unroll
        for (int mode = 0; mode < 4; ++mode) m.hourglass[mode] = m.hourglass[mode] + signs[mode] * a;
    }
    return m;
}

// The gradients of the element's three coordinates. They stay bounded if it is flat or inverted.
INLINE Matrix dual_basis(Matrix slopes, Vector edges) {
    const Vector a = slopes.x + Vector{edges.x, 0, 0}, b = slopes.y + Vector{0, edges.y, 0}, c = slopes.z + Vector{0, 0, edges.z};
    const Vector bc = cross(b, c), ca = cross(c, a), ab = cross(a, b);
    const real inverse = 1 / fmax(dot(a, bc), sqrt(THINNEST * THINNEST * (dot(bc, bc) + dot(ca, ca) + dot(ab, ab)) + real(1e-12)));
    return {inverse * bc, inverse * ca, inverse * ab};
}

// Turns the element's quaternion by the spin, and returns its rotation matrix.
INLINE Matrix turn(real* quaternion, Matrix g) {
    const Vector half = real(0.25) * Vector{g.z.y - g.y.z, g.x.z - g.z.x, g.y.x - g.x.y}, old = vector_at(quaternion + BLOCK, BLOCK);
    Vector axis = old + quaternion[0] * half + cross(half, old);
    real w = quaternion[0] - dot(half, old);
    const real shrink = 2 / (1 + w * w + dot(axis, axis));
    quaternion[0] = w = shrink * w;
    put_vector(quaternion + BLOCK, axis = shrink * axis, BLOCK);
    const real x = axis.x, y = axis.y, z = axis.z;
    return {{1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)},
            {2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)},
            {2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)}};
}

// R m R^T
INLINE Matrix rotated(Matrix rotation, Matrix m) { return apply_to_each(apply_to_each(m, rotation), rotation); }

// The density at which a step of 1 is stable, from a bound on the element's highest frequency.
INLINE real stable_mass(Matrix dual, real warp, const real* constants, real stress) {
    const Vector diagonal = {dot(dual.x, dual.x), dot(dual.y, dual.y), dot(dual.z, dual.z)};
    const Vector off = {dot(dual.y, dual.z), dot(dual.x, dual.z), dot(dual.x, dual.y)};
    const real trace = diagonal.x + diagonal.y + diagonal.z, mean = trace / 3;
    const Vector spread = diagonal - Vector{mean, mean, mean};
    const real greatest = mean + sqrt((2 * dot(spread, spread) + 4 * dot(off, off)) / 3);
    return MASS_MARGIN * ((constants[LAME * BLOCK] + constants[BENDING * BLOCK] * warp / 48) * trace + 2 * (constants[SHEAR * BLOCK] + stress) * greatest);
}

}  // namespace crush

KERNEL(element_forces, real* __restrict__ loads, real* __restrict__ states, const real* __restrict__ displacement,
       const real* __restrict__ velocity, const int* __restrict__ corners, const real* __restrict__ all_constants,
       const unsigned short* __restrict__ phase, const real* __restrict__ materials, wide phases, wide pieces, wide state_size,
       const real* __restrict__ edges) {
    using namespace crush;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        real *state = states + place(v.at, LAW + state_size), *law = state + LAW * BLOCK;
        const real* constants = all_constants + place(v.at, ELEMENT_CONSTANTS);
        const Vector weights = {real(0.25) / edges[0], real(0.25) / edges[1], real(0.25) / edges[2]};
        const Modes shape = modes_of(displacement, corners + place(v.at, 8)), rate = modes_of(velocity, corners + place(v.at, 8));
        const Matrix dual = dual_basis(shape.slopes, vector_at(edges)), gradient = apply_to_each(transpose(dual), transpose(rate.slopes));
        const Matrix rotation = turn(state + ROTATION * BLOCK, gradient), back = transpose(rotation), d = rotated(back, gradient);

        const Tensor e = {{d.x.x, d.y.y, d.z.z, d.y.z + d.z.y, d.x.z + d.z.x, d.x.y + d.y.x}};
        const real plastic = law[PLASTIC_STRAIN * BLOCK];
        real work = 0;
#pragma unroll
        for (int q = 0; q < 6; ++q) work += law[q * BLOCK] * e.v[q];
        const Tensor s = update_stress(e, {materials + COLUMNS * phase[v.at], 1}, phases, pieces, law, state_size, BLOCK, true);
#pragma unroll
        for (int q = 0; q < 6; ++q) work += s.v[q] * e.v[q];
        const real flow = law[PLASTIC_STRAIN * BLOCK] - plastic, mean = (s.v[0] + s.v[1] + s.v[2]) / 3;
        const Vector normal = {s.v[0] - mean, s.v[1] - mean, s.v[2] - mean}, shears = {s.v[3], s.v[4], s.v[5]};
        const real mises = sqrt(real(1.5) * dot(normal, normal) + 3 * dot(shears, shears)), strength = fmax(mises, constants[STRENGTH * BLOCK]);

        const real harm = fmax(real(0.5) + real(1.5) * mean / (mises + real(1e-20)), real(0)) * flow * constants[DUCTILITY * BLOCK];
        real damage = state[DAMAGE * BLOCK];
        state[DAMAGE * BLOCK] = damage = damage < 1 ? fmin(damage + harm, real(1)) : fmin(damage + FADING, real(BROKEN));
        const real whole = damage < real(BROKEN) ? constants[VOLUME * BLOCK] : 0, volume = whole * fmin(real(BROKEN) - damage, real(1));
        state[STRESS_WORK * BLOCK] += volume * work / 2;

        // Elastic bending stresses, relaxed by plastic flow and bounded by the plastic moment.
        Vector bending[4], strains[4];
        real square = real(1e-30), warp = 0;
        work = 0;
#pragma unroll
        for (int mode = 0; mode < 4; ++mode) {
            const Vector old = vector_at(state + (HOURGLASS + 3 * mode) * BLOCK, BLOCK);
            strains[mode] = multiply(apply(back, rate.hourglass[mode] - apply(gradient, shape.hourglass[mode])), weights);
            bending[mode] = old + constants[BENDING * BLOCK] * strains[mode];
            square += dot(bending[mode], bending[mode]), work += dot(old, strains[mode]);
            warp += dot(shape.hourglass[mode], shape.hourglass[mode]);
        }
        const real kept = fmin(strength / (strength + 3 * RELAXATION * constants[SHEAR * BLOCK] * flow), real(1.5) * strength / sqrt(square));

        // From here on, the signs are those of the forces on the nodes.
        Matrix stress = rotated(rotation, {{s.v[0], s.v[5], s.v[4]}, {s.v[5], s.v[1], s.v[3]}, {s.v[4], s.v[3], s.v[2]}});
        stress = {-volume * stress.x, -volume * stress.y, -volume * stress.z};
        Vector forces[4];
#pragma unroll
        for (int mode = 0; mode < 4; ++mode) {
            const Vector q = kept * bending[mode], h = shape.hourglass[mode], f = apply(rotation, multiply(q, -volume / 3 * weights));
            put_vector(state + (HOURGLASS + 3 * mode) * BLOCK, q, BLOCK);
            work += dot(q, strains[mode]), forces[mode] = f;
            stress = {stress.x - f.x * h, stress.y - f.y * h, stress.z - f.z * h};
        }
        state[HOURGLASS_WORK * BLOCK] += volume * work / 6;

        const Matrix slopes = apply_to_each(stress, dual);
        const real mass = whole * stable_mass(dual, warp, constants, fabs(mean) + mises) / 8;
#pragma unroll
        for (int corner = 0; corner < 8; ++corner) {
            const real x = side(corner, 4), y = side(corner, 2), z = side(corner, 1);
            const Vector linear = x / 4 * slopes.x + y / 4 * slopes.y + z / 4 * slopes.z;
            const Vector force = linear + y * z * forces[0] + x * z * forces[1] + x * y * forces[2] + x * y * z * forces[3];
            put_record(loads, place(v.at, 8) + corner * BLOCK, force, mass);
        }
    });
}
