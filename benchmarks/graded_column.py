"""A graded column in CalculiX, built from the cards of a density sweep, against the solve of all its voxels.

    python benchmarks/graded_column.py [gyroid] [octet] [steep]

The resolved column has bonded ends and free sides. CalculiX solves it twice: with ends that may slide, and with bonded
ones. The sweep has as many voxels in a cell as the column, so that the two share their discretisation error. What
remains is the error of the cards, and of treating the lattice as a continuum.
"""

import contextlib
import io
import itertools
import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import uqengine as uq
from uqengine.cli import main
from uqengine.mechanics.curves import offset_yield

MATERIALS = {1: uq.J2(young=114e3, poisson=0.34, yield_stress=880, hardening=1200), 0: uq.Void()}
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
STRAIN, STEPS = -0.012, 12
GYROID = uq.TPMS(surface="gyroid", relative_density=0.3)
CASES = {
    "gyroid": (GYROID, [2 / 3, 4 / 3], 16, (4, 4, 8)),
    "octet": (uq.Octet(thickness=0.17), [0.8, 1.2], 20, (4, 4, 8)),
    "steep": (GYROID, [0.5, 1.5], 16, (4, 4, 4)),
}
"""The mean cell, the factors on its size at the two ends, the voxels along a cell, and the column's cells."""


def sweep(structure, factors, voxels, store, client=None):
    """It goes far beyond the column's mean strain, because the plastic strain gathers at the thin end."""
    ((name, size),) = structure.parameters.items()
    study = uq.Study(
        model=uq.Model(structure=structure),
        sweep={name: (size * np.linspace(*factors, 4)).tolist()},
        materials=MATERIALS,
        loads=[uq.Uniaxial(direction=(0, 0, 1), strain=-0.05, steps=25)],
        stiffness=True,
        shape=voxels,
        partial_volume=True,
        samples=1,
        baselines=False,
    )
    uq.run(study, store, client, device="cpu")


def column(structure, factors, voxels, cells):
    """Lengths are fractions of the longest edge, so a strut's thickness shrinks with the number of cells."""
    sizes = {name: size / max(cells) for name, size in structure.parameters.items() if name == "thickness"}
    model = uq.Model(structure=structure.replace(cells=cells, **sizes), grading={"z": factors})
    return uq.sample(model, [voxels * count for count in cells], partial_volume=True, device="cpu")


def in_calculix(folder, store, densities, across, is_bonded):
    """The stresses of a quarter of the column, `across` elements wide, with one layer of elements for each density."""
    cards, wanted = folder / "cards.inp", ",".join(f"{density:.3f}" for density in sorted(set(densities.round(3))))
    with contextlib.redirect_stdout(io.StringIO()):
        assert not main(["export", str(store), "-o", str(cards), "--density", wanted, "--hardening"])
    shape = (across + 1, across + 1, len(densities) + 1)
    numbers = np.arange(np.prod(shape)).reshape(shape) + 1
    deck = ["*NODE", *(f"{numbers[place]}, {', '.join(map(str, place))}" for place in np.ndindex(shape))]
    deck += ["*INCLUDE, INPUT=cards.inp"]
    for layer, density in enumerate(densities.round(3)):
        deck += [f"*ELEMENT, TYPE=C3D8I, ELSET=LAYER{layer}"]
        for x, y in itertools.product(range(across), repeat=2):
            nodes = numbers[tuple((CORNERS + np.array([x, y, layer])).T)]
            deck += [", ".join(map(str, [nodes[0], *nodes]))]
        name = f"DENSITY_{round(1000 * density):03d}"
        deck += [f"*SOLID SECTION, ELSET=LAYER{layer}, MATERIAL={name}, ORIENTATION={name}"]
    sets = {"X": numbers[0], "Y": numbers[:, 0], "BOTTOM": numbers[..., 0], "TOP": numbers[..., -1]}
    for name, nodes in sets.items():
        deck += [f"*NSET, NSET={name}", *map(str, nodes.ravel())]
    ends = ["BOTTOM, 1, 3", "TOP, 1, 2"] if is_bonded else ["BOTTOM, 3, 3"]
    deck += ["*BOUNDARY", "X, 1, 1", "Y, 2, 2", *ends, "*STEP", "*STATIC, DIRECT"]
    deck += [f"{1 / STEPS}, 1", "*BOUNDARY", f"TOP, 3, 3, {STRAIN * len(densities):.10g}"]
    deck += ["*NODE PRINT, NSET=TOP, TOTALS=ONLY", "RF", "*END STEP\n"]
    (folder / "column.inp").write_text("\n".join(deck))
    run = subprocess.run(
        ["ccx", "column"], cwd=folder, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )
    forces = re.findall(r"total force.*time\s+\S+\s+\S+\s+\S+\s+(\S+)", (folder / "column.dat").read_text())
    assert len(forces) == STEPS, run.stdout[-2000:]
    return np.array(forces, float) / across**2


def compared(folder, structure, factors, voxels, cells, client=None):
    """The stress at each step, Young's modulus and the yield strength, of each model. Elements are half a cell long."""
    sweep(structure, factors, voxels, store := folder / "sweep.zarr", client)
    image = column(structure, factors, voxels, cells)
    load = uq.Uniaxial(direction=(0, 0, 1), strain=STRAIN, steps=STEPS)
    resolved = uq.deform(image, MATERIALS, load, boundary="platens", device="cpu")
    densities = np.array([layer.mean(dtype=float) for layer in np.dsplit(image.values, 2 * cells[2])])
    strain = resolved.strain.values
    found = {"resolved": (resolved.stress.values, float(resolved.young_modulus), float(resolved.yield_strength))}
    for ends, is_bonded in {"sliding ends": False, "bonded ends": True}.items():
        stress = in_calculix(folder, store, densities, cells[0], is_bonded)
        found[ends] = stress, stress[0] / strain[0], offset_yield(strain, stress, stress[0] / strain[0])
    mean_cell = uq.by_density(store, densities.mean()).sel(statistic="estimate").squeeze()
    return found | {"mean cell": (None, float(mean_cell.young_modulus), float(mean_cell.yield_strength))}


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.ResultWarning)
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            found = compared(Path(folder), *CASES[case])
        _, modulus, strength = found["resolved"]
        for model, (stress, own_modulus, own_strength) in found.items():
            print(
                f"{case}, {model}: modulus {own_modulus:.0f} MPa ({100 * (own_modulus / modulus - 1):+.1f} %), yield "
                f"strength {own_strength:.1f} MPa ({100 * (own_strength / strength - 1):+.1f} %)"
                + ("" if stress is None else f", stresses {np.abs(stress).round(1).tolist()}"),
                flush=True,
            )
