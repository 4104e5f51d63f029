"""The two schemes on one rough octet as the grid is refined: python benchmarks/schemes.py"""

import time

from inputs import MATERIALS, OCTET, row, table

import uqengine as uq

if __name__ == "__main__":
    table("grid", "hexahedra: E, GPa", "iterations", "time", "spectral: E, GPa", "iterations", "time")
    for n in (17, 25, 33, 45, 63):
        cells = []
        for scheme in ("hexahedra", "spectral"):
            start = time.process_time()
            curve = uq.deform(uq.sample(OCTET, n), MATERIALS, uq.Uniaxial(strain=1e-6, steps=1), scheme=scheme)
            cells += [f"{curve.young_modulus:.2f}", int(curve.iterations), f"{time.process_time() - start:.1f} s"]
        row(f"{n}³", *cells)
