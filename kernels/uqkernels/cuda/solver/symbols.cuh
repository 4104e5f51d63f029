// The symbol of the one-point gradient, from the table that uqkernels.faces.wave_symbols makes.

// One row of wave_symbols along each axis.
INLINE Vector symbol_row(const real* __restrict__ symbols, wide length, int row, Voxel v) {
    return {symbols[row * length + v.i], symbols[(3 + row) * length + v.j], symbols[(6 + row) * length + v.k]};
}

INLINE Vector wavevector(const real* __restrict__ symbols, wide length, Voxel v) {
    const Vector sines = symbol_row(symbols, length, 0, v), cosines = symbol_row(symbols, length, 1, v);
    return {sines.x * cosines.y * cosines.z, cosines.x * sines.y * cosines.z, cosines.x * cosines.y * sines.z};
}
