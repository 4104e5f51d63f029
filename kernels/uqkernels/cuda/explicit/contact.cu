// Self-contact: the twins of cpu/explicit/facets.py, search.py and contact.py. nz is the number of facets.

namespace crush {

constexpr real DEEPEST = 0.4, NEIGHBOURHOOD = 2.5, MASS_PER_SPRING = 0.55;

struct Frames {
    const real* all;
    wide count;
    __device__ Record of(int quantity, wide facet) const { return record(all, quantity * count + facet); }
};

INLINE Vector nearest_copy(Vector a, const real* periods) {
    if (periods[0] > 0) a = {a.x - periods[0] * rint(a.x / periods[0]), a.y - periods[1] * rint(a.y / periods[1]), a.z};
    return a;
}

// How facet b lies to facet a. `own` and `other` are the sideways offset in the coordinates of each.
struct Meeting {
    Vector normal;
    real facing, depth, deepest, own[2], other[2];
};

INLINE Meeting meeting(Frames frames, wide a, wide b, const real* periods, real voxel) {
    const Record here = frames.of(CENTRE, a), there = frames.of(CENTRE, b);
    const Vector apart = nearest_copy(there.v - here.v, periods), ours = frames.of(NORMAL, a).v, theirs = frames.of(NORMAL, b).v;
    const Vector normal = 1 / sqrt(dot(ours - theirs, ours - theirs) + real(1e-12)) * (ours - theirs);
    const real depth = -dot(apart, normal);
    const Vector offset = apart + depth * normal;
    return {normal, -dot(ours, theirs), depth, DEEPEST * (fmin(voxel / here.w, voxel) + fmin(voxel / there.w, voxel)),
            {fabs(dot(offset, frames.of(FIRST_DUAL, a).v)), fabs(dot(offset, frames.of(SECOND_DUAL, a).v))},
            {fabs(dot(offset, frames.of(FIRST_DUAL, b).v)), fabs(dot(offset, frames.of(SECOND_DUAL, b).v))}};
}

INLINE real cover(const real (&offset)[2]) { return fmax(1 - offset[0], real(0)) * fmax(1 - offset[1], real(0)); }

INLINE int cell_along(real position, int axis, const real* bins, const int* counts, const real* periods) {
    const int index = (int)floor((position - bins[axis]) * bins[3 + axis]), count = counts[axis];
    if (axis < 2 && periods[0] > 0) return (index % count + count) % count;
    return index < 0 ? 0 : index < count ? index : count - 1;
}

// A cell next to this one, or -1. A periodic axis has one cell, or at least three.
INLINE int adjacent(int index, int step, int count, bool is_periodic) {
    if (is_periodic && count > 1) return (index + step + count) % count;
    return index + step < count ? index + step : -1;
}

// Whether two facets are neighbours on a flat or convex part of the undeformed surface.
INLINE bool have_solid_between(const real* a, const real* b, const real* periods) {
    const Vector apart = nearest_copy(vector_at(b + ORIGIN) - vector_at(a + ORIGIN), periods);
    const Vector first = cross(vector_at(a + FIRST_EDGE), vector_at(a + SECOND_EDGE)), second = cross(vector_at(b + FIRST_EDGE), vector_at(b + SECOND_EDGE));
    return dot(apart, apart) < NEIGHBOURHOOD * NEIGHBOURHOOD * fmax(dot(first, first), dot(second, second)) && dot(apart, first - second) < real(0.01);
}

}  // namespace crush

KERNEL(facet_frames, real* __restrict__ frames, const real* __restrict__ displacement, const real* __restrict__ velocity,
       const int* __restrict__ all_nodes, const real* __restrict__ all_constants, const int* __restrict__ wanted) {
    using namespace crush;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        if (!wanted[v.at]) return;
        const int* nodes = all_nodes + 4 * v.at;
        const real* constants = all_constants + FACET_CONSTANTS * v.at;
        const auto put = [&](wide quantity, Vector value, real fourth) { put_record(frames, quantity * nz + v.at, value, fourth); };
        const Vector a = record(displacement, nodes[0]).v, b = record(displacement, nodes[1]).v;
        const Vector c = record(displacement, nodes[2]).v, d = record(displacement, nodes[3]).v;
        const Vector first = vector_at(constants + FIRST_EDGE) + real(0.5) * ((d - a) + (b - c));
        const Vector second = vector_at(constants + SECOND_EDGE) + real(0.5) * ((d - a) - (b - c)), product = cross(first, second);
        const real area = sqrt(dot(product, product) + real(1e-12));
        const Vector normal = 1 / area * product;
        put(CENTRE, vector_at(constants + ORIGIN) + real(0.25) * ((a + b) + (c + d)), area);
        put(NORMAL, normal, constants[PENALTY]);
        put(FIRST_DUAL, 1 / area * cross(second, normal), fmax(dot(first, first), dot(second, second)));
        put(SECOND_DUAL, 1 / area * cross(normal, first), 0);
        Vector moving = {};
#pragma unroll
        for (int corner = 0; corner < 4; ++corner) moving = moving + record(velocity, nodes[corner]).v;
        put(VELOCITY, real(0.25) * moving, 0);
    });
}

KERNEL(facet_cells, wide* __restrict__ cells, const real* __restrict__ all_frames, const real* __restrict__ bins,
       const int* __restrict__ counts, const real* __restrict__ periods) {
    using namespace crush;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Frames frames = {all_frames, nz};
        const Vector centre = frames.of(CENTRE, v.at).v;
        const wide row = (wide)cell_along(centre.x, 0, bins, counts, periods) * counts[1] + cell_along(centre.y, 1, bins, counts, periods);
        const wide cell = row * counts[2] + cell_along(centre.z, 2, bins, counts, periods);
        cells[v.at] = frames.of(NORMAL, v.at).w > 0 ? cell : (wide)counts[0] * counts[1] * counts[2];
    });
}

KERNEL(find_partners, int* __restrict__ found, int* __restrict__ partners, real* __restrict__ history, wide width,
       const int* __restrict__ old_found, const int* __restrict__ old_partners, const real* __restrict__ old_history, wide old_width,
       const int* __restrict__ order, const wide* __restrict__ starts, const real* __restrict__ in_order,
       const real* __restrict__ all_frames, const real* __restrict__ constants, const real* __restrict__ bins,
       const int* __restrict__ counts, const real* __restrict__ periods, real voxel, real reach, real skin) {
    using namespace crush;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Frames frames = {all_frames, nz};
        const wide a = order[v.at];
        if (!(frames.of(NORMAL, a).w > 0)) return;
        const Vector centre = frames.of(CENTRE, a).v;
        const int i = cell_along(centre.x, 0, bins, counts, periods), j = cell_along(centre.y, 1, bins, counts, periods);
        const int k = cell_along(centre.z, 2, bins, counts, periods);
        int count = 0;
        for (int column = 0; column < 9; ++column) {
            const int x = adjacent(i, column / 3 - 1, counts[0], periods[0] > 0), y = adjacent(j, column % 3 - 1, counts[1], periods[0] > 0);
            if (x < 0 || y < 0) continue;
            const wide* row = starts + ((wide)x * counts[1] + y) * counts[2];
            for (wide at = row[k ? k - 1 : 0]; at < row[k + 2 < counts[2] ? k + 2 : counts[2]]; ++at) {
                const Vector apart = nearest_copy(vector_at(in_order + at, nz + BLOCK) - centre, periods);
                if (dot(apart, apart) >= reach * reach) continue;
                const wide b = order[at];
                const Meeting m = meeting(frames, a, b, periods, voxel);
                const real sideways = fmin(fmax(m.own[0], m.own[1]), fmax(m.other[0], m.other[1]));
                if (!(m.facing > real(0.05) && m.depth > -skin && m.depth < m.deepest + skin / 2 && sideways < 1 + skin / 2)) continue;
                if (have_solid_between(constants + FACET_CONSTANTS * a, constants + FACET_CONSTANTS * b, periods)) continue;
                if (count < width) {
                    partners[a * width + count] = b;
                    for (int old = 0; old < old_found[a]; ++old)
                        if (old_partners[a * old_width + old] == b)
                            for (int q = 0; q < 4; ++q) history[(4 * a + q) * width + count] = old_history[(4 * a + q) * old_width + old];
                }
                ++count;
            }
        }
        found[a] = count;
    });
}

KERNEL(facet_forces, real* __restrict__ loads, real* __restrict__ work, const int* __restrict__ found, const int* __restrict__ partners,
       real* __restrict__ history, wide width, const real* __restrict__ all_frames, const real* __restrict__ periods, real voxel, real friction) {
    using namespace crush;
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Frames frames = {all_frames, nz};
        const wide a = v.at;
        if (!found[a]) return;
        const Vector velocity = frames.of(VELOCITY, a).v;
        Vector force = {};
        real springs = 0;
        for (int pair = 0; pair < found[a]; ++pair) {
            const wide b = partners[a * width + pair];
            const Meeting m = meeting(frames, a, b, periods, voxel);
            const real overlap = (frames.of(CENTRE, a).w * cover(m.other) + frames.of(CENTRE, b).w * cover(m.own)) / 2;
            const real facing = fmin(2 * m.facing - real(0.5), real(1)), penalty = fmin(frames.of(NORMAL, a).w, frames.of(NORMAL, b).w);
            const real stiffness = m.depth > 0 && m.depth < m.deepest && facing > 0 ? overlap * facing * penalty : 0;
            const Vector closing = velocity - frames.of(VELOCITY, b).v;
            real* past = history + 4 * a * width + pair;
            const real pressed = stiffness > 0 ? fmin(fmax(past[3 * width] + dot(closing, m.normal), real(0)), m.depth) : 0;
            Vector slip = vector_at(past, width) + closing;
            slip = slip - dot(slip, m.normal) * m.normal;
            slip = fmin(friction * pressed / sqrt(dot(slip, slip) + real(1e-24)), real(1)) * slip;
            put_vector(past, slip, width), past[3 * width] = pressed;
            force = force - stiffness * (pressed * m.normal + slip), springs += stiffness;
        }
        work[a] -= dot(record(loads, a).v + force, velocity) / 2;
        put_record(loads, a, force, MASS_PER_SPRING * springs);
    });
}

KERNEL(gather_contact, real* __restrict__ contact, const real* __restrict__ loads, const wide* __restrict__ touching, wide count,
       const int* __restrict__ facets) {
    using namespace crush;
    for_each_voxel(nx, ny, count, [&](Voxel v) {
        const int* around = facets + FACETS_AT_NODE * touching[v.at];
        Record total = {};
        for (int slot = 0; slot < FACETS_AT_NODE && around[slot] >= 0; ++slot) {
            const Record more = record(loads, around[slot]);
            total = {total.v + more.v, total.w + more.w};
        }
        put_record(contact, touching[v.at], real(0.25) * total.v, total.w / 4);
    });
}
