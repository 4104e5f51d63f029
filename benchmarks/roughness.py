"""Whether the grid or the scheme decides how the modulus moves with ℓ: python benchmarks/roughness.py"""

from inputs import ELASTIC, OCTET, row, table

import uqengine as uq

if __name__ == "__main__":
    table("scheme", "grid", "E at ℓ = 0.01, GPa", "at ℓ = 0.1")
    for scheme, n in (("hexahedra", 64), ("hexahedra", 128), ("hexahedra", 256), ("spectral", 64), ("spectral", 128)):
        cells = (uq.sample(OCTET.replace(alpha=0.03, length=length), n) for length in (0.01, 0.1))
        curves = (uq.deform(cell, ELASTIC, uq.Uniaxial(steps=1), tolerance=0.01, scheme=scheme) for cell in cells)
        row(scheme, f"{n}³", *(f"{curve.young_modulus:.2f}" for curve in curves))
