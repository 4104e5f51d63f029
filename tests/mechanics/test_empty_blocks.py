"""The processor keeps fields only near the solid. That may change no answer."""

import tracemalloc

import numpy as np
import pytest

import uqengine as uq
from cases import POROUS, STEEL, perfect, toy_sized
from mechanics import oracle
from uqengine.mechanics.materials.assignment import material_law
from uqengine.mechanics.solver.scheme import Solver
from uqengine.mechanics.solver.solving import solver_memory

pytestmark = toy_sized
HARDENING = {1: STEEL.replace(hardening=20), 0: uq.Void()}


def bars(depth, layers):
    """Two rough bars along x, in rows that are mostly empty. One ends at the box's faces, so its nodes wrap."""
    shares = np.zeros((2, 5, depth))
    for row, layer in zip((1, 4), layers, strict=True):
        shares[:, row, layer] = np.random.default_rng(row).uniform(0.3, 1, (2, len(layer)))
    return shares


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(("depth", "layers"), [(32, ([14, 15], [31])), (35, ([16, 17], [34, 0]))])
@pytest.mark.slow
def test_solid_at_the_edges_of_blocks_among_empty_ones(device, grey, depth, layers):
    image = bars(depth, layers) if grey else (bars(depth, layers) > 0).astype(int)
    strains = np.outer([0.003, 0.006], np.eye(6)[0])
    exact = [stress for _, stress in oracle.path(image, HARDENING, (1, 1, 1), strains, np.zeros((6, 0)))]
    load = uq.Strain(strain=strains[-1], steps=2)
    curve = uq.deform(image, HARDENING, load, boundary="periodic", tolerance=1e-7, fields=True, device=device)
    np.testing.assert_allclose(curve.stress_tensor, exact, atol=1e-7)
    np.testing.assert_allclose(curve.local_stress.mean(("x", "y", "z")), exact[-1], atol=1e-7)
    np.testing.assert_array_equal(curve.plastic_strain > 0, image > 0)


def test_a_thin_lattice_needs_less_memory_and_a_full_box_no_more_than_is_planned():
    def peak(image):
        load = uq.Uniaxial(strain=0.001, steps=1)
        uq.deform(image[:4, :4, :4] | 1, POROUS, load, device="cpu")  # Loads the kernels.
        tracemalloc.start()
        uq.deform(image, POROUS, load, tolerance=0.1, device="cpu")
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    lattice = uq.sample(perfect(uq.Octet(thickness=0.075)), 96, device="cpu").values
    planned = solver_memory(lattice.size, material_law([STEEL]), Solver())
    assert peak(lattice) < 62 * lattice.size
    assert peak(lattice | 1) < 1.02 * planned
