// The interface field, its adjoint, and the misfit of power spectra: the twins of cpu/descriptors.py.

KERNEL(interface_field, real* __restrict__ out, const real* __restrict__ phase, const real* __restrict__ weights) {
    const Vector w = {weights[0], weights[1], weights[2]};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        const Vector gradient = corner_gradient(phase, nx, ny, nz, v.i, v.j, v.k, w);
        out[v.at] = sqrt(dot(gradient, gradient));
    });
}

// Each voxel of the band gathers from the eight gradients that see it.
KERNEL(interface_adjoint, real* __restrict__ on_phase, const real* __restrict__ on_interface, const real* __restrict__ phase, const real* __restrict__ weights) {
    const Vector w = {weights[0], weights[1], weights[2]};
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        if (!(phase[v.at] * (1 - phase[v.at]) > 0)) return;
        real total = 0;
        for (int corner = 0; corner < 8; ++corner) {
            const bool x = corner & 4, y = corner & 2, z = corner & 1;
            const int i = x ? before(v.i, nx) : v.i, j = y ? before(v.j, ny) : v.j, k = z ? before(v.k, nz) : v.k;
            const Vector gradient = corner_gradient(phase, nx, ny, nz, i, j, k, w);
            const real square = dot(gradient, gradient);
            if (square > 0)
                total += on_interface[((wide)i * ny + j) * nz + k] * dot(gradient, {x ? w.x : -w.x, y ? w.y : -w.y, z ? w.z : -w.z}) / sqrt(square);
        }
        on_phase[v.at] += total;
    });
}

// The two spectra may be one array.
KERNEL(power_misfit, real* first, real* second, const real* __restrict__ target, const real* __restrict__ scales) {
    double overlap[1] = {};
    for_each_voxel(nx, ny, nz / 2 + 1, [&](Voxel v) {
        const complex_t a = ((complex_t*)first)[v.at], b = ((complex_t*)second)[v.at];
        const real miss_a = v.at ? scales[0] * (a.x * a.x + a.y * a.y) - target[v.at] : 0;
        const real miss_b = v.at ? scales[0] * (b.x * b.x + b.y * b.y) - target[v.at] : 0;
        overlap[0] += (0 < v.k && 2 * v.k < nz ? 2.0 : 1.0) * miss_a * miss_b;
        ((complex_t*)first)[v.at] = {a.x * (scales[1] * miss_b), a.y * (scales[1] * miss_b)};
        ((complex_t*)second)[v.at] = {b.x * (scales[1] * miss_a), b.y * (scales[1] * miss_a)};
    });
    store_sums(sums, overlap);
}

KERNEL(sparse_product, real* __restrict__ product, const wide* __restrict__ starts, const int* __restrict__ columns, const real* __restrict__ entries, const real* __restrict__ vector) {
    for_each_voxel(nx, ny, nz, [&](Voxel v) {
        double total = 0;
        for (wide at = starts[v.at]; at < starts[v.at + 1]; ++at) total += entries[at] * vector[columns[at]];
        product[v.at] = total;
    });
}
