"""Fitting a thickness to each family of struts, on cells that our own sampler did not make."""

import numpy as np
import pytest
import trimesh

import uqengine as uq
from calibration.planes import printed_grid
from cases import SQUARE_GRID, Coupon, small_study
from uqengine.calibration.cells import ScannedStruts
from uqengine.calibration.fitting import Fitting
from uqengine.calibration.loss import Target, loss_and_gradient
from uqengine.calibration.sections import strut_measurements
from uqengine.calibration.settings import FitSettings
from uqengine.cluster.local import LocalWorkers
from uqengine.microstructure.draw import Draw, Stream
from uqengine.resources import select_device
from uqengine.voxels.grid import Grid

GUESS = uq.Model(
    structure=SQUARE_GRID.replace(families=True, node=1, broken=0), noise=uq.Matern(length=0.1), alpha=0.01
)


@pytest.mark.slow
def test_the_families_are_fitted_and_the_broken_struts_counted(client):
    image, broken = printed_grid(cells=7, widths=(0.26, 0.16), broken=0.1)
    scan = uq.align(np.pad(image, 11), SQUARE_GRID)
    fits = [uq.calibrate(GUESS, scan, client=client, tolerance=1e-3, device="cpu", seed=seed) for seed in range(3)]
    found = fits[0].model.parameters
    assert (found["thickness"], found["broken"]) == (0.2, pytest.approx(broken, abs=0.025))  # Less the faces' struts.
    widths = [[0.2 * fit.model.parameters[name] for name in ("family_1", "family_2")] for fit in fits]
    np.testing.assert_allclose(np.mean(widths, axis=0), (0.26, 0.16), rtol=0.04)
    assert fits[0].intervals.broken[1] < broken < fits[0].intervals.broken[2]


def test_the_sections_gradient_matches_finite_differences(device):
    model, grid, chosen = GUESS.replace(broken=0.3, alpha=0.03), Grid.of((32, 32)), select_device(device)
    scans = [grid.field(printed_grid(1, (0.26, 0.16), 0, seed)[0], "phase") for seed in (1, 2)]
    term = strut_measurements(model, model.structure, ScannedStruts.of(model.structure, scans), grid).term
    target, free = (
        Target(grid, [1], [term], np.float64).on(chosen),
        [name for name in model.parameters if name != "broken"],
    )

    def loss(changed):
        return loss_and_gradient(changed, free, (1, 2), 0.02, target, chosen)

    for name, slope in loss(model)[1].items():
        above, below = (loss(model.replace(**{name: model.parameters[name] + step}))[0] for step in (1e-6, -1e-6))
        assert slope == pytest.approx((above - below) / 2e-6, rel=1e-4, abs=1e-6)


def test_a_drawings_offset_is_fitted(client):
    def cross(width):
        return np.sort(np.abs(np.indices((20,) * 3) - 9.5), axis=0)[1] < 10 * width

    bars = trimesh.util.concatenate([trimesh.creation.box(np.where(axis, 4, 1.2)) for axis in np.eye(3)])
    guess = uq.Model(structure=uq.Surface(mesh=bars), noise=uq.Matern(length="0.3 mm"), alpha="40 µm")
    fit = uq.calibrate(guess, cross(0.4), free=["offset"], client=client, tolerance=1e-3, device="cpu")
    assert fit.model.parameters["offset"] == pytest.approx(0.05, abs=0.01)


def test_the_thickness_and_all_its_factors_are_refused_together():
    with pytest.raises(uq.InputError, match="only their products count"):
        uq.calibrate(GUESS, printed_grid(1, (0.2, 0.2), 0)[0], free=["thickness", "family_1", "family_2"])


ONE_CELL = {"noise": uq.Matern(length=0.06), "alpha": 0.005, "waviness": 0.008, "downskin": 0.01}


@pytest.mark.slow
def test_the_defects_of_another_generators_coupon_are_found():
    """Its struts bow by 0.012 at mid-span, and their diameters of about 0.145 vary by 6 %."""
    cells = Coupon("bcc", seed=5).cells(28)
    # The guess is far too thick and too rough, so that the gradient is mostly noise at first.
    guess = uq.Model(structure=uq.BCC(thickness=0.25), **ONE_CELL | {"alpha": 0.02, "waviness": 0.04})
    fit = uq.calibrate(guess, cells, client=LocalWorkers(1), device="cpu")
    found = fit.model.parameters
    assert found["waviness"] == pytest.approx(0.012, rel=0.15)
    assert found["member_variation"] == pytest.approx(0.0088, rel=0.25)
    assert fit.intervals.cell_variation[1] == 0
    assert "oversizing" not in fit.intervals  # All struts have one inclination.
    fractions = [float(uq.sample(fit.model, 28, seed).mean()) for seed in range(20)]
    assert np.mean(fractions) == pytest.approx(np.mean(cells), rel=0.04)


@pytest.mark.slow
def test_a_sheets_downskin_is_recovered_and_an_absent_waviness_is_reported_as_such(tmp_path):
    sheet = uq.TPMS(surface="gyroid", level=0.6)
    truth = uq.Model(structure=sheet, noise=uq.Matern(length=0.08), alpha=0.006, downskin=0.04, cell_variation=0.01)
    scans = [uq.sample(truth, 20, seed, partial_volume=True) for seed in range(8)]
    study = small_study(
        model=uq.Model(structure=sheet.replace(level=0.4), **ONE_CELL),
        calibration={"scans": scans, "free": ["level", "alpha", "length", "waviness", "downskin", "cell_variation"]},
        shape=20,
        samples=2,
        partial_volume=True,
        baselines=False,
        budget=False,
    )
    uq.run(study, store := tmp_path / "out.zarr", LocalWorkers(1), device="cpu")
    intervals = uq.open_results(store, "intervals").compute()
    assert float(intervals.downskin[0]) == pytest.approx(0.04, rel=0.15)
    for name in ("level", "downskin"):
        assert intervals[name][1] < truth.parameters[name] < intervals[name][2], name
    drawn = [Draw(None, seed, None, stream=Stream.MEMBERS).normals((1,))[0] for seed in range(8)]
    assert float(intervals.cell_variation[0]) == pytest.approx(0.01 * np.std(drawn, ddof=1), rel=0.25)  # These eight's.
    assert intervals.waviness[1] == 0


@pytest.mark.parametrize("structure", [uq.BCC(thickness=0.2), uq.TPMS(surface="gyroid", level=0.6)])
def test_scans_that_are_upside_down_draw_a_warning(structure):
    model = uq.Model(structure=structure, **ONE_CELL, downskin_roughness=0.03)
    scans = [uq.sample(model, 24, seed) for seed in range(4)]
    right, wrong = (
        Fitting(model.replace(build_direction=(0, 0, sign)), scans, FitSettings(free=["downskin"]), 0).comparison
        for sign in (1, -1)
    )
    assert right.warnings == []
    assert "reverse build_direction" in wrong.warnings[0]


def test_a_model_that_cannot_match_the_scans_draws_a_warning():
    scans = [printed_grid(1, (0.3, 0.12), 0, seed)[0] for seed in range(3)]
    guess = uq.Model(structure=SQUARE_GRID, waviness=0.005)
    with pytest.warns(uq.ResultWarning, match="does not reproduce the members.*families"):
        uq.calibrate(guess, scans, free=["thickness"], client=LocalWorkers(1), device="cpu")


def test_the_cells_of_one_scan_show_their_variation_and_it_is_counted_once():
    """A square grid has no parallel struts within a cell, so only their covariance tells the two variations apart."""
    grid = SQUARE_GRID.replace(thickness=0.04, cells=(6, 6))
    truth = uq.Model(structure=grid, cell_variation=0.004)
    scan, free = uq.sample(truth, (96, 96), 1, partial_volume=True), ["thickness", "member_variation", "cell_variation"]
    assert Fitting(truth, [scan], FitSettings(), 0).comparison.measures_cells
    found = uq.calibrate(truth, scan, free=free, client=LocalWorkers(1), device="cpu").model
    drawn = Draw(None, 1, None, stream=Stream.MEMBERS).normals((6, 6, 3))[1:, 1:, 0]  # Of the cells with whole struts.
    assert found.cell_variation == pytest.approx(0.004 * drawn.std(ddof=1), rel=0.1)
    assert found.member_variation < 0.0015


def test_defects_are_not_fitted_to_single_cells(tmp_path):
    model = uq.Model(structure=SQUARE_GRID, **ONE_CELL)
    scans = [uq.sample(model, (24, 24), seed) for seed in range(3)]
    calibration = {"scans": scans, "variation": "normal"}
    study = small_study(model=model, shape=(24, 24), loads=[uq.Uniaxial(steps=1)], calibration=calibration)
    with pytest.raises(uq.InputError, match="one cell does not determine the printing defects"):
        uq.run(study, tmp_path / "out.zarr")
