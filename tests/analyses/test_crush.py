"""The virtual compression test against exact solutions, CalculiX, a measured curve and its own invariances."""

import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import uqengine as uq
from analyses.calculix import crush_curve
from analyses.specimens import column, gyroid, ring
from cases import SCANS, thin, warnings_of
from uqengine.mechanics.materials.assignment import tabulated
from uqkernels.cpu import threads

pytestmark = thin
ALUMINIUM = uq.J2(young=70e3, poisson=0.33, yield_stress=200, hardening=400)
TITANIUM = uq.J2(young=110e3, poisson=0.34, yield_stress=900, hardening=1000)
BLOCK, CELL = np.ones((3, 3, 4), int), gyroid(12, 1, 0.35, grey=True)
MEASURED = SCANS.parent / "measured"


def crush(image, solid=ALUMINIUM, device="cpu", **settings):
    materials = solid if isinstance(solid, dict) else {0: uq.Void(), 1: solid}
    return uq.crush(image, materials, device=device, **settings)


def at(result, strains):
    return np.interp(strains, result.strain, result.stress)


def exact(solid, strains):
    """Uniaxial compression, in which the Kirchhoff stress follows the flow curve over the logarithmic strain."""
    solid, plastic = tabulated(solid), np.linspace(0, 3, 30001)
    if isinstance(solid.hardening, tuple):
        flow = np.interp(plastic, *np.transpose([(0, solid.yield_stress), *solid.hardening]))
    else:
        flow = solid.yield_stress + solid.hardening * plastic
    flow = flow + (solid.kinematic_hardening or 0) * plastic
    return np.interp(-np.log1p(-strains), [0, *plastic + flow / solid.young], [0, *flow]) / (1 - strains)


@pytest.mark.parametrize(
    "solid",
    [
        TITANIUM,
        ALUMINIUM.replace(hardening=0),
        ALUMINIUM.replace(kinematic_hardening=300),
        ALUMINIUM.replace(hardening=[(0.02, 260), (0.1, 300), (0.3, 320), (2, 330)]),
        uq.Voce(young=200e3, poisson=0.3, yield_stress=300, saturation_stress=700, rate=8),
        TITANIUM.replace(fracture_strain=0.05),
    ],
    ids=["linear", "perfect", "kinematic", "table", "Voce", "ductile"],
)
def test_a_frictionless_block_follows_the_flow_curve(solid, device):
    result, strains = crush(BLOCK, solid, device, friction=0), np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5])
    np.testing.assert_allclose(at(result, strains), exact(solid, strains), rtol=0.01)
    fine = np.linspace(0, 0.5, 5001)
    curve = exact(solid, fine)
    assert result.converged
    assert result.peak_stress == pytest.approx(curve[-1], rel=0.01)
    assert result.plateau_stress == pytest.approx(curve[2000:3001].mean(), rel=0.01)
    assert result.plateau_end == pytest.approx(np.interp(1.3 * curve[2000:3001].mean(), curve, fine), rel=0.02)
    assert result.energy_absorption == pytest.approx(np.trapezoid(curve, fine), rel=0.01)
    assert result.energy_efficiency == pytest.approx(curve.mean() / curve[-1], rel=0.01)


@settings(max_examples=8)
@given(st.sampled_from("xyz"), st.floats(0.2, 1), st.tuples(*[st.floats(0.6, 1.6)] * 3), st.sampled_from([1e-3, 1e6]))
def test_a_grey_block_has_its_share_of_the_strength_for_any_axis_voxel_and_unit(axis, share, spacing, unit):
    solid = uq.J2(young=70e3 * unit, poisson=0.33, yield_stress=200 * unit, hardening=400 * unit)
    result = crush(share * np.ones((3, 4, 5)), solid, axis=axis, spacing=spacing, friction=0, strain=0.4)
    strains = np.array([0.05, 0.2, 0.4])
    np.testing.assert_allclose(at(result, strains), share * exact(solid, strains), rtol=0.01)


@pytest.mark.parametrize("shape", [(6, 6, 14), (12, 12, 4)])
def test_neither_a_tall_block_nor_a_flat_one_leaves_the_flow_curve(shape):
    result, strains = crush(np.ones(shape, int), friction=0), np.linspace(0.01, 0.5, 50)
    np.testing.assert_allclose(at(result, strains), exact(ALUMINIUM, strains), rtol=0.007)


def test_columns_of_two_metals_add_their_forces(device):
    image = np.zeros((10, 3, 4), int)
    image[:3], image[-3:] = 1, 2
    result = crush(image, {0: uq.Void(), 1: ALUMINIUM, 2: TITANIUM}, device, friction=0, strain=0.3)
    strains = np.array([0.05, 0.3])
    expected = 0.3 * (exact(ALUMINIUM, strains) + exact(TITANIUM, strains))
    np.testing.assert_allclose(at(result, strains), expected, rtol=0.01)


def test_a_periodic_block_cannot_spread(device):
    result = crush(BLOCK, ALUMINIUM.replace(hardening=0), device, sides="periodic", strain=0.05)
    bulk = ALUMINIUM.young / (3 - 6 * ALUMINIUM.poisson)
    assert result.stress[-1] == pytest.approx((-bulk * np.log(0.95) + 2 / 3 * 200) / 0.95, rel=0.01)


def test_a_plane_image_is_in_plane_strain():
    result = crush(np.ones((4, 5), int), ALUMINIUM.replace(hardening=0), axis="x", friction=0)
    assert result.stress[-1] == pytest.approx(2 / np.sqrt(3) * 200 / 0.5, rel=0.01)


def test_friction_gives_the_slab_solution():
    """The friction hill of a wide strip, p = 2k·(eˣ − 1)/x with x = μ·width/height."""
    result = crush(np.ones((48, 8), int), ALUMINIUM.replace(hardening=0), axis="y", friction=0.08, strain=0.1)
    x = 0.08 * 6 / 0.9**2
    assert result.stress[-1] == pytest.approx(2 / np.sqrt(3) * 200 / 0.9 * np.expm1(x) / x, rel=0.03)


def test_the_elastic_slope_between_bonded_platens_is_that_of_the_static_solver():
    materials = {0: uq.Void(), 1: uq.Elastic(young=1000, poisson=0.3)}
    image, load = gyroid(20, 1, 0.5, grey=True), uq.Uniaxial(direction=(0, 0, 1), strain=-1e-3, steps=1)
    static = uq.deform(image, materials, load, boundary="platens", device="cpu")
    result = crush(image, materials, friction="bonded", strain=0.002)
    assert result.stress[-1] / 0.002 == pytest.approx(float(static.young_modulus), rel=0.03)


def test_the_first_points_of_a_curve_are_free_of_inertia():
    result = crush(CELL, TITANIUM, strain=0.1)
    slow = crush(CELL, TITANIUM, strain=2e-4)
    np.testing.assert_allclose(result.stress[1:20] / result.strain[1:20], float(slow.stress[-1]) / 2e-4, rtol=0.06)


def test_a_perfect_column_buckles_at_eulers_load():
    result = crush(np.ones((3, 60), int), uq.Elastic(young=1000, poisson=0), axis="y", friction="bonded", strain=0.012)
    euler = 4 * np.pi**2 * 1000 * 3**2 / 12 / 60**2
    assert result.stress[-1] == pytest.approx(euler, rel=0.02)
    assert result.peak_stress == pytest.approx(euler, rel=0.04)


def test_pistoias_load_of_a_block_is_at_the_critical_strain(device):
    result = crush(BLOCK, uq.Elastic(young=15e3, poisson=0.3), device, friction=0, strain=0.01)
    assert result.elastic_failure_stress == pytest.approx(0.007 * 15e3, rel=0.01)


def test_pistoias_load_is_decided_by_the_neck():
    image = np.ones((2, 2, 12))
    image[:, :, 5:7] = 0.4
    result = crush(image, uq.Elastic(young=15e3, poisson=0), friction=0, strain=0.005)
    assert result.elastic_failure_stress == pytest.approx(0.4 * 0.007 * 15e3, rel=0.01)


@pytest.mark.parametrize("sides", ["free", "periodic"])
def test_two_blocks_meet_across_a_gap_and_then_act_as_one(sides, device):
    image, strain = np.ones((4, 4, 10), int), 0.5 if sides == "free" else 0.21
    image[:, :, 4:6] = 0
    solid = ALUMINIUM if sides == "free" else uq.Elastic(young=1000, poisson=0)
    settings = {"sides": sides, "strain": strain}
    with pytest.warns(uq.ResultWarning, match="starts with a gap"):
        result = crush(image, solid, device, **settings)
    assert result.converged
    assert at(result, 0.18) < 0.01 * result.stress[-1]
    if sides == "free":
        assert result.stress[-1] == pytest.approx(
            float(crush(np.ones((4, 4, 8), int), strain=3 / 8).stress[-1]), rel=0.03
        )
    else:  # The penalty spring is as soft as one more voxel.
        assert result.stress[-1] == pytest.approx(1000 * 0.1 / 9, rel=0.05)


def test_both_devices_crush_a_cell_alike(device):
    image, solid = gyroid(8, 1, 0.45, grey=True), ALUMINIUM.replace(fracture_strain=1)
    ours, theirs = (warnings_of(crush, image, solid, name, strain=0.5)[0] for name in (device, "cpu"))
    assert ours.converged
    np.testing.assert_allclose(at(ours, [0.1, 0.3, 0.5]), at(theirs, [0.1, 0.3, 0.5]), rtol=0.01)


@pytest.fixture(scope="module")
def densified():
    return crush(CELL, strain=0.75, fields=True)


def test_a_lattice_densifies_and_keeps_all_its_solid(densified):
    """At 75 % the box is smaller than the solid, which can only flow out sideways, at more than its flow stress."""
    assert densified.converged
    assert densified.penetration < 0.01
    assert densified.stress[-1] > 200 > 3 * densified.plateau_stress
    assert 0.3 < densified.plateau_end < 0.6
    assert len(set(densified.plastic_strain.count(["x", "y", "z"]).values)) == 1
    heights = (densified.displacement.sel(axis="z") + densified.z - 0.5 / 12).isel(snapshot=-1)
    assert -1e-3 < heights.min() < heights.max() < 0.251


def test_halving_the_speed_changes_little(densified):
    slower = crush(CELL, strain=0.75, speed=0.5)
    assert slower.iterations > 1.8 * densified.iterations
    for name in ("plateau_stress", "energy_absorption", "peak_stress"):
        assert slower[name] == pytest.approx(float(densified[name]), rel=0.02)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(threads, "_VOXELS_PER_THREAD", 3000)
    results = []
    for count in (1, 3):
        with threads.thread_limit(count):
            results.append(crush(CELL, strain=0.4, speed=1.3, fields=True))
    xr.testing.assert_identical(*results)


@pytest.mark.parametrize(("axis", "order"), [("x", (2, 0, 1)), ("y", (1, 2, 0))])
def test_a_turned_specimen_gives_the_same_curve(axis, order):
    image = CELL[:, :10, :8]
    turned, upright = crush(image.transpose(order), axis=axis, strain=0.2), crush(image, strain=0.2)
    np.testing.assert_allclose(turned.stress, upright.stress, rtol=1e-6)


def test_one_periodic_cell_stands_for_any_window_of_a_wider_layer():
    one = crush(CELL, sides="periodic", strain=0.55)
    wider = crush(np.roll(np.tile(CELL, (2, 1, 1)), (5, 3), (0, 1)), sides="periodic", strain=0.55)
    np.testing.assert_allclose(at(wider, [0.05, 0.3, 0.55]), at(one, [0.05, 0.3, 0.55]), rtol=0.03)


def test_a_solid_of_less_ductility_breaks_earlier():
    results = [warnings_of(crush, CELL, TITANIUM.replace(fracture_strain=own))[0] for own in (0.02, 0.2, None)]
    assert all(result.converged for result in results)
    brittle, ductile, unbroken = (float(result.energy_absorption) for result in results)
    assert brittle < 0.9 * ductile < 0.9**2 * unbroken
    assert at(results[1], 0.02) == pytest.approx(at(results[2], 0.02), rel=1e-3)


def test_the_air_around_a_scanned_specimen_is_left_out(tmp_path):
    np.save(tmp_path / "scan.npy", np.pad(np.full((6, 6, 8), 200, np.uint8), 3))
    scan = warnings_of(uq.read_scan, tmp_path / "scan.npy", threshold=100)[0]
    result = crush(scan, friction=0, strain=0.2, spacing=(0.5, 0.5, 0.5))
    assert (result.area, result.length) == (9, 4)
    assert result.stress[-1] == pytest.approx(exact(ALUMINIUM, np.array(0.2)), rel=0.01)


def test_a_very_soft_stand_in_for_the_pores_is_empty():
    image = gyroid(10, 1, 0.5)
    soft, said = warnings_of(crush, image, {0: uq.Elastic(young=7, poisson=0.3), 1: ALUMINIUM}, strain=0.1)
    assert any("treated as empty space" in message for message in said)
    np.testing.assert_array_equal(soft.stress, crush(image, strain=0.1).stress)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is absent: install calculix-ccx")
@pytest.mark.parametrize(
    ("image", "solid", "strain", "friction"),
    [(column(6, 72), TITANIUM, 0.04, "bonded"), (ring(24, 4, 6), ALUMINIUM, 0.12, 0)],
    ids=["column", "ring"],
)
def test_calculix_agrees_past_the_peak(image, solid, strain, friction, tmp_path):
    theirs = crush_curve(tmp_path, image, solid, strain, friction == "bonded", increments=16)
    ours, strains = crush(image, solid, strain=strain, friction=friction), strain * np.array([0.25, 0.5, 0.75, 1])
    assert theirs[0][-1] == pytest.approx(strain)
    np.testing.assert_allclose(at(ours, strains), np.interp(strains, *theirs), rtol=0.05)


@pytest.mark.slow
@pytest.mark.skipif(not MEASURED.exists(), reason="the measured curves are absent")
def test_the_zinc_lattice_is_predicted_from_its_drawing():
    """On its plateau. docs/validation/crush.md gives the larger errors at 5 and 50 % strain."""
    zinc = uq.Measured(path=MEASURED / "Zn_solid_1.csv", young=90e3, poisson=0.25, mode="compression", crosshead=True)
    result = crush(gyroid(36, 3, 0.56, grey=True), zinc, strain=0.4)
    np.testing.assert_allclose(at(result, [0.1, 0.2, 0.3, 0.4]), [43, 53, 68, 100], rtol=0.12)
