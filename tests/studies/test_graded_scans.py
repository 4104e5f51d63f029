"""A graded scan gives the results of each layer and of their stack, and not those of its mean cell."""

import json

import numpy as np
import pytest
import scipy.ndimage

import uqengine as uq
from cases import POROUS, SQUARE_GRID, thin, warnings_of, write_test
from uqengine.cli import main
from uqengine.store.location import Location
from uqengine.store.roles import LAYERS, SAMPLES
from uqengine.studies.planning.plan import Plan

pytestmark = [thin, pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")]
PITCH, WIDTHS = 32, (0.14, 0.22, 0.3, 0.38)
ALONG, ACROSS = (uq.Uniaxial(direction=axis, strain=0.012, steps=6) for axis in ((0, 1), (1, 0)))
GUESS = uq.Model(structure=SQUARE_GRID, noise=uq.Matern(length=0.1), alpha=0.005)


def coupon(widths=WIDTHS, across=4, seed=0):
    """A slightly rough plane grid, whose struts have these widths in the layers along y."""
    x, y = (np.indices((across * PITCH, len(widths) * PITCH)) + 0.5) / PITCH
    bumps = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=x.shape), 2, mode="wrap")
    apart = np.minimum(abs(x - np.rint(x)), abs(y - np.rint(y)))
    depth = np.take(widths, y.astype(int)) / 2 - apart + 0.004 * bumps / bumps.std()
    return np.clip(0.5 + depth * PITCH, 0, 1).astype(np.float32)


def cells_of(image):
    return uq.cut_cells(image, [n // PITCH for n in image.shape])


def study_of(*images, structure=SQUARE_GRID, **changes):
    scans = [cell for image in images or [coupon()] for cell in cells_of(image)]
    given = {"materials": POROUS, "loads": [ALONG], "shape": (PITCH, PITCH), "samples": 4, "partial_volume": True}
    if "calibration" in changes:
        changes = changes | {"model": GUESS, "calibration": changes["calibration"] | {"scans": scans}}
    return uq.Study(**given | {"model": uq.Resampled(scans=scans, structure=structure)} | changes)


def solved(image, boundary):
    curves = [uq.deform(image, POROUS, load, boundary=boundary, device="cpu") for load in (ALONG, ACROSS)]
    return {name: [float(curve[name]) for curve in curves] for name in ("young_modulus", "yield_strength")}


def plan_of(study, folder):
    return Plan(study, Location.of(folder / "planned.zarr"))


@pytest.mark.parametrize(
    "changes",
    [{}, pytest.param({"calibration": {"tolerance": 0.01}, "partial_volume": False}, marks=pytest.mark.slow)],
    ids=["resampled", "fit"],
)
def test_the_stack_and_its_layers_match_solves_of_the_whole_coupon(changes, tmp_path, client):
    image = (coupon() > 0.5).astype(np.uint8) if changes else coupon()
    results = uq.run(study_of(image, **changes), store := tmp_path / "out.zarr", client, device="cpu")
    assert results["load"].values.tolist() == ["[0 1 0]", "[1 0 0]"]
    answer, layers = uq.error_budget(store).sel(source="total"), uq.layers(store)
    whole, own = solved(image, "mirror"), [solved(layer, "periodic") for layer in np.hsplit(image, 4)]
    for name, true in whole.items():
        np.testing.assert_allclose(answer[name].sel(statistic="estimate"), true, rtol=0.02)
        np.testing.assert_allclose(results[name].mean("sample"), true, rtol=0.06)
        estimate, lower, upper = layers[name].values
        np.testing.assert_allclose(estimate, [layer[name] for layer in own], rtol=0.03)
        assert ((lower < estimate) & (estimate < upper)).all()
        if changes:  # A segmented scan's surface is uncertain, which matters most to the thinnest struts.
            assert ((upper / lower)[0] > (upper / lower)[1:]).all()
        else:
            assert (upper < 1.15 * lower).all()
    assert whole["yield_strength"][0] < 0.7 * np.mean([layer["yield_strength"][0] for layer in own])
    # Along the gradient the layers are springs in series, and across it they are in parallel.
    along, across = layers.young_modulus.sel(statistic="estimate").values.T
    np.testing.assert_allclose(answer.young_modulus[0], [1 / np.mean(1 / along), across.mean()], rtol=0.03)
    np.testing.assert_allclose(layers.volume_fraction[0], [layer.mean() for layer in np.hsplit(image, 4)], rtol=1e-4)


@pytest.mark.slow
def test_a_raw_scan_goes_through_the_terminal_the_report_and_a_resume(tmp_path, client, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("raw.npy", scipy.ndimage.rotate(np.pad(coupon(), 24), 4, order=1) > 0.5)
    text = """shape = [32, 32]
    resolution = "extrapolate"
    materials = { 1 = { kind = "j2", young = 200, poisson = 0.3, yield_stress = 0.4 }, 0 = { kind = "void" } }
    loads = [{ kind = "uniaxial", steps = 6 }]
    [model]
    structure = { kind = "struts", nodes = [[0, 0], [1, 0], [0, 1]], edges = [[0, 1], [0, 2]], thickness = 0.2 }
    scans = ["raw.npy"]
    align = true"""
    (tmp_path / "study.toml").write_text(f"samples = 2\nbaselines = false\nbudget = false\n{text}")
    assert main(["run", "study.toml", "-o", "out.zarr", "--scheduler", client.scheduler.address]) == 0
    plan = Plan(uq.read_study("study.toml").replace(samples=3), Location.of("out.zarr"))
    assert (plan.starting_point().counts[SAMPLES], LAYERS in plan.layouts) == (3, True)
    assert main(["report", "out.zarr", "-o", "report.html"]) == 0
    layers = uq.layers("out.zarr")
    weakest = f"layer 1 yields first, at {float(layers.yield_strength[0, 0].sel(load='[0 1 0]')):.3g}"
    for shown in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert all(words in shown for words in ("graded along y", "(along the gradient)", "(across it)", weakest))
        assert "weaker than its mean cell" not in shown
    true = [solved(layer, "periodic")["young_modulus"][::-1] for layer in np.hsplit(coupon(), 4)]
    _, lower, upper = layers.young_modulus.values
    assert ((lower < true) & (true < upper)).all()


@pytest.mark.slow
def test_a_stack_goes_with_tests_and_variation(tmp_path, client):
    curve = uq.deform(coupon(), POROUS, ALONG.replace(strain=-0.03, steps=20), boundary="platens", device="cpu")
    path = write_test(tmp_path / "test.csv", curve.strain.values, 0.8 * curve.stress.values)
    study = study_of(
        loads=[ALONG.replace(strain=-0.012)],
        tests=[{"path": str(path), "axis": "y", "cells": 4, "mode": "compression", "crosshead": True}],
        variation={"solid_fraction": 0.02},
        baselines=False,
        budget=False,
    )
    uq.run(study, store := tmp_path / "out.zarr", client, device="cpu")
    total = uq.error_budget(store).yield_strength.sel(statistic="estimate", load="[0 1 0]")
    assert float(total.sel(source="tests") / total.sel(source="sampling")) == pytest.approx(0.8, rel=0.05)
    thinnest = uq.layers(store).yield_strength.sel(statistic="estimate", layer=1, load="[0 1 0]")
    assert float(thinnest) == pytest.approx(
        0.8 * solved(coupon()[:, :PITCH], "periodic")["yield_strength"][0], rel=0.06
    )
    assert 0 < uq.design_values(store).yield_strength.sel(statistic="B_basis", load="[0 1 0]") < total[-1]


def test_an_ungraded_coupon_is_planned_as_before(tmp_path):
    study = study_of(coupon([0.25] * 4))
    plan = plan_of(study, tmp_path)
    assert (plan.study, plan.layouts) == (study, plan_of(study.replace(stack=False), tmp_path).layouts)
    assert (plan.attributes["boundary"], plan.attributes["scan_warnings"]) == ("periodic", [])


def test_the_lengths_of_a_fitted_stack_refer_to_one_cell(tmp_path):
    plan = plan_of(study_of((coupon() > 0.5).astype(np.uint8), calibration={}), tmp_path)
    assert (plan.scans[0].shape, plan.scanned_box.shape) == ((PITCH, 4 * PITCH), (PITCH, PITCH))


def test_end_plates_are_no_grading(tmp_path):
    assert LAYERS not in plan_of(study_of(coupon([0.45, 0.25, 0.25, 0.45])), tmp_path).layouts


@pytest.mark.parametrize(
    ("images", "cells", "shape"),
    [
        ([coupon().T], (1, 1), (128, 32)),
        ([coupon(across=1)], (1, 1), (32, 128)),
        ([coupon(), coupon(seed=1)], (2, 2), (64, 128)),
        ([coupon(WIDTHS[:3])], (2, 2), (64, 96)),
    ],
    ids=["along x", "one column", "two scans", "odd layers"],
)
def test_a_sample_has_each_layer_once_and_in_order(images, cells, shape, tmp_path):
    study = study_of(*images, structure=SQUARE_GRID.replace(cells=cells), shape=(PITCH * cells[0],) * 2)
    plan = plan_of(study, tmp_path)
    stack, grid = plan.stack_of(plan.population.model), plan.layouts[SAMPLES].grid
    sample = stack.image(plan.population.model, grid, 5, "cpu", True)
    assert (sample.shape, plan.scans[0].shape, plan.layouts[SAMPLES].boundaries[0].mirrored) == (
        shape,
        shape,
        (stack.axis,),
    )
    fractions = [[part.mean() for part in np.split(image, stack.layers, stack.axis)] for image in (sample, images[0])]
    np.testing.assert_allclose(*fractions, rtol=0.05)


@pytest.mark.parametrize(
    ("images", "changes", "cause"),
    [
        ([coupon()], {"stack": False}, "stack = false"),
        ([coupon(), coupon(WIDTHS[::-1])], {}, "differ in their layers or their orientation"),
        ([coupon(), coupon(WIDTHS[:3])], {}, "differ in their layers or their orientation"),
    ],
)
def test_a_mean_cell_is_never_given_without_the_reason(images, changes, cause, tmp_path):
    plan = plan_of(study_of(*images, **changes), tmp_path)
    assert LAYERS not in plan.layouts
    assert any("mean cell" in text and cause in text for text in plan.attributes["scan_warnings"])


def test_a_store_of_mean_cells_keeps_them(tmp_path, client):
    study = study_of(loads=[ALONG.replace(steps=1)], samples=1, baselines=False, budget=False)
    uq.run(study.replace(stack=False), store := tmp_path / "out.zarr", client, device="cpu")
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["study"] = root["attributes"]["study"].replace('"stack":false,', "")  # As a release wrote it.
    (store / "zarr.json").write_text(json.dumps(root))
    results, messages = warnings_of(uq.run, study.replace(samples=2), store, client, device="cpu")
    assert results.phase.shape == (2, PITCH, PITCH)
    assert any("mean cell" in text and "into a new store" in text for text in messages)
    with pytest.raises(uq.InputError, match="has no layers"):
        uq.layers(store)


def test_a_graded_model_is_mirrored_at_its_ends_and_gives_its_layers(tmp_path, client):
    model = uq.Model(structure=SQUARE_GRID.replace(cells=(1, 3), thickness=0.08), grading={"y": [0.5, 1.5]})
    load = ALONG.replace(strain=1e-4, steps=1)
    study = study_of(model=model, shape=(PITCH, 3 * PITCH), loads=[load], samples=1, baselines=False)
    results = uq.run(study, store := tmp_path / "out.zarr", client, device="cpu")
    sample = uq.sample(model, study.shape, partial_volume=True)
    alone = uq.deform(sample, POROUS, load, device="cpu")
    assert results.boundary == alone.boundary == "mirror along y, periodic along x"
    assert results.young_modulus.values.item() == pytest.approx(float(alone.young_modulus), rel=1e-3)
    own = [uq.deform(layer, POROUS, load, boundary="periodic").young_modulus for layer in np.hsplit(sample.values, 3)]
    np.testing.assert_allclose(uq.layers(store).young_modulus[0, :, 0], own, rtol=1e-3)
    symmetric = uq.sample(model.replace(grading={"y": [1, 1.5, 1]}), study.shape)
    assert uq.deform(symmetric, POROUS, load, device="cpu").boundary == "periodic"
