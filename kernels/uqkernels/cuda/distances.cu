// Distances to struts, particles and Voronoi faces: the twins of cpu/distances.py.

#define FAR real(1e30)
#define SHORTLIST const real* __restrict__ spacing, const real* __restrict__ objects, const wide* __restrict__ starts, const wide* __restrict__ candidates

// Calls visit(row, object, the voxel's centre less the object's first three numbers) for the tile's candidates.
template <int width, typename Visit>
INLINE void for_each_candidate(Voxel v, int ny, int nz, SHORTLIST, Visit visit) {
    const wide tile = ((wide)(v.i / TILE) * ((ny + TILE - 1) / TILE) + v.j / TILE) * ((nz + TILE - 1) / TILE) + v.k / TILE;
    const Vector centre = {(v.i + real(0.5)) * spacing[0], (v.j + real(0.5)) * spacing[1], (v.k + real(0.5)) * spacing[2]};
    for (wide n = starts[tile]; n < starts[tile + 1]; ++n) {
        const real* object = objects + width * candidates[n];
        visit(candidates[n], object, Vector{centre.x - object[0], centre.y - object[1], centre.z - object[2]});
    }
}

INLINE Vector vector_at(const real* numbers) { return {numbers[0], numbers[1], numbers[2]}; }

KERNEL(segment_distance, real* __restrict__ out, SHORTLIST) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        real least = FAR;
        for_each_candidate<7>(v, ny, nz, spacing, objects, starts, candidates, [&](wide, const real* s, Vector d) {
            const real t = fmin(fmax(dot(d, vector_at(s + 3)) * s[6], real(0)), real(1));
            const Vector rest = {d.x - t * s[3], d.y - t * s[4], d.z - t * s[5]};
            least = fmin(least, dot(rest, rest));
        });
        out[v.at] = sqrt(least);
    });
}

KERNEL(particle_distance, real* __restrict__ out, SHORTLIST, real* __restrict__ nearest, wide norm) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        real least = FAR, which = 0;
        for_each_candidate<12>(v, ny, nz, spacing, objects, starts, candidates, [&](wide row, const real* p, Vector d) {
            const real a = fabs(dot(vector_at(p + 3), d)), b = fabs(dot(vector_at(p + 6), d)), c = fabs(dot(vector_at(p + 9), d));
            const real size = norm == 2 ? a * a + b * b + c * c : norm == 1 ? a + b + c : fmax(a, fmax(b, c));
            if (size < least) least = size, which = real(row);
        });
        out[v.at] = norm == 2 ? sqrt(least) : least;
        nearest[v.at] = which;
    });
}

KERNEL(voronoi_distance, real* __restrict__ out, SHORTLIST) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        real first = FAR, second = FAR;
        Vector a = {}, b = {};
        for_each_candidate<3>(v, ny, nz, spacing, objects, starts, candidates, [&](wide, const real*, Vector d) {
            const real square = dot(d, d);
            if (square < first) second = first, b = a, first = square, a = d;
            else if (square < second) second = square, b = d;
        });
        const Vector between = {a.x - b.x, a.y - b.y, a.z - b.z};
        out[v.at] = real(0.5) * (second - first) / sqrt(dot(between, between));
    });
}
