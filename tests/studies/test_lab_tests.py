"""Lab tests, made from a hidden truth, beside a study of its drawing."""

import shutil

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import SQUARE_GRID, perfect, snapshot, warnings_of, write_test
from uqengine.cli import main
from uqengine.store.location import Location
from uqengine.studies.planning.plan import Plan
from uqengine.voxels.regridding import with_scaled_volume

SOLID = uq.J2(young=100e3, poisson=0.3, yield_stress=600, hardening=1500)
LOAD = uq.Uniaxial(direction=(0, 1), strain=-0.02, steps=8)
TRUSS = SQUARE_GRID.replace(edges=[(0, 1), (0, 2), (1, 2)])


def study_of(thickness, **changes):
    model = perfect(TRUSS.replace(thickness=thickness)).replace(size="4 mm")
    settings = {"materials": {1: SOLID, 0: uq.Void()}, "loads": [LOAD], "shape": (40, 40), "partial_volume": True}
    return uq.Study(**{"model": model, "samples": 2, "baselines": False, **settings, **changes})


def truth(thickness, offset, weaker, cells=1, **how):
    """The real part has thinner struts and a weaker solid."""
    image = uq.sample(study_of(thickness - offset).model, (40, 40), partial_volume=True, device="cpu").values
    solid = SOLID.replace(yield_stress=600 * weaker, hardening=1500 * weaker)
    return uq.deform(
        np.tile(image, (cells, cells)), {1: solid, 0: uq.Void()}, device="cpu", **{"load": LOAD} | how
    ), image.mean()


def coupons(folder, thickness, offset, weaker, scatter=(0.99, 1, 1.01), **table):
    load = uq.Uniaxial(direction=(0, 1), strain=-0.05, steps=25)
    curve = truth(thickness, offset, weaker, 2, load=load, boundary="platens")[0]
    strain, stress = np.abs(curve.strain.values), np.abs(curve.stress.values)
    paths = [
        write_test(folder / f"{thickness}_{n}.csv", strain + stress / 2e4, by * stress) for n, by in enumerate(scatter)
    ]
    return [{"path": path, "mode": "compression", "cells": 2, "crosshead": True} | table for path in paths]


def run(study, store, client):
    return " ".join(warnings_of(uq.run, study, store, client, device="cpu")[1])


def total(store, name="yield_strength", source="total"):
    return uq.error_budget(store)[name].sel(source=source).squeeze().values


@pytest.fixture(scope="module")
def tested(tmp_path_factory, client):
    """The truth has struts that are 0.02 thinner, and nothing else."""
    folder = tmp_path_factory.mktemp("tested")
    study = study_of(0.16, tests=coupons(folder, 0.16, 0.02, 1))
    store = folder / "tested.zarr"
    assert run(study.replace(tests=()), store, client) == ""
    before = snapshot(store / "stress")
    warned = run(study, store, client)
    assert snapshot(store / "stress") == before
    return study, store, warned


def test_the_tests_correct_the_answer_and_leave_the_uncorrected_one_visible(tested, tmp_path):
    _, store, warned = tested
    real = float(truth(0.16, 0.02, 1)[0].yield_strength)
    estimate, lower, upper = total(store)
    assert lower < real < upper < 1.1 * lower
    assert total(store, source="sampling")[0] > 1.1 * real
    assert uq.error_budget(store)["source"].values.tolist()[-2:] == ["tests", "total"]
    assert "tests differ significantly" in warned
    # Strengths cannot tell what has become of the modulus, so its interval spans both hypotheses.
    _, lower, upper = total(store, "young_modulus")
    assert 0.97 * lower < truth(0.16, 0.02, 1)[0].young_modulus < 0.9 * upper
    assert upper == pytest.approx(total(store, "young_modulus", "sampling")[0], rel=0.02)

    uq.write_report(store, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        words in page
        for words in ("corrected to 3 physical tests", "test / prediction", "without tests", f"{estimate:.3g}")
    )
    assert "over the simulated specimen" in page


def test_tests_that_agree_draw_no_warning_and_removed_ones_no_longer_count(tested, tmp_path, client):
    store = shutil.copytree(tested[1], tmp_path / "copy.zarr")
    assert run(study_of(0.16, tests=coupons(tmp_path, 0.16, 0, 1)), store, client) == ""
    assert total(store)[0] == pytest.approx(total(store, source="sampling")[0], rel=0.02)
    assert run(study_of(0.16), store, client) == ""
    assert "tests" not in uq.error_budget(store)["source"]
    uq.write_report(store, tmp_path / "report.html")
    assert "real prints can be far weaker than drawn" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_correction_carries_to_another_design_and_a_weighing_picks_its_hypothesis(tested, tmp_path, client):
    study, source = tested[0], shutil.copytree(tested[1], tmp_path / "source.zarr")
    thin, weak = (float(truth(0.22, *hidden)[0].yield_strength) for hidden in ((0.02, 1), (0, 0.87)))
    carried, store = study_of(0.22, correction=source), tmp_path / "carried.zarr"
    assert run(carried, store, client) == ""
    _, lower, upper = total(store)
    assert lower < weak < thin < upper
    wide = total(store, "young_modulus")

    run(study.replace(weighings=[truth(0.16, 0.02, 1)[1]]), source, client)
    run(carried, store, client)
    _, lower, upper = narrow = total(store)
    assert lower < thin < upper
    modulus = float(truth(0.22, 0.02, 1)[0].young_modulus)
    assert abs(total(store, "young_modulus")[0] - modulus) < abs(wide[0] - modulus) / 2

    shutil.rmtree(source)
    run(carried, store, client)
    np.testing.assert_allclose(total(store), narrow)


@pytest.mark.slow
def test_tests_of_a_second_density_pick_the_hypothesis_too(tested, tmp_path, client):
    second = study_of(0.28, correction=tested[1], tests=coupons(tmp_path, 0.28, 0.02, 1))
    run(second, store := tmp_path / "second.zarr", client)
    run(second.replace(correction=None), alone := tmp_path / "alone.zarr", client)
    real = float(truth(0.28, 0.02, 1)[0].young_modulus)
    assert abs(total(store, "young_modulus")[0] - real) < abs(total(alone, "young_modulus")[0] - real)


def test_a_correction_that_is_carried_too_far_warns(tested, tmp_path, client):
    other = study_of(
        0.16, correction=tested[1], materials={1: SOLID.replace(yield_stress=400), 0: uq.Void()}, shape=(24, 24)
    )
    warned = run(other.replace(model=other.model.replace(size="10 mm")), tmp_path / "far.zarr", client)
    assert all(
        words in warned
        for words in ("another solid", "times as thick", "a discretisation error that this study does not have")
    )


@pytest.mark.slow
def test_wrong_units_correct_nothing_unless_they_are_stated(tested, tmp_path, client):
    in_gigapascals = {1: uq.J2(young=100, poisson=0.3, yield_stress=0.6, hardening=1.5), 0: uq.Void()}
    study, store = tested[0].replace(materials=in_gigapascals), tmp_path / "out.zarr"
    assert "Check the units" in run(study, store, client)
    assert total(store)[0] == pytest.approx(total(store, source="sampling")[0])
    run(study.replace(report={"unit": "GPa"}), store, client)
    np.testing.assert_allclose(1000 * total(store), total(tested[1]), rtol=5e-3)


def test_a_study_file_names_its_tests_and_bad_ones_are_refused(tested, tmp_path, capsys):
    shutil.copy(tested[0].tests[0].path, tmp_path / "coupon.csv")
    head = 'shape = [16, 16]\nmodel = { structure = { kind = "uniform" }, noise = { length = 0.1 }, alpha = 0.5 }\n'
    head += 'loads = [{ kind = "uniaxial" }]\n'
    head += 'materials = { 1 = { kind = "elastic", young = 2, poisson = 0.3 }, 0 = { kind = "void" } }\n'
    cases = {
        'tests = ["coupon.csv"]': "give its mode",
        'tests = [{ path = "gone.csv" }]': "gone.csv",
        'tests = [{ path = "coupon.csv", mode = "tension", axis = "z" }]': "has no axis z",
        'correction = "nowhere.zarr"': "correction: ",
    }
    for line, words in cases.items():
        (tmp_path / "study.toml").write_text(head + line)
        assert main(["run", str(tmp_path / "study.toml"), "-o", str(tmp_path / "out.zarr")]) == 2
        assert words in capsys.readouterr().err
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize("factor", [0.6, 0.85, 0.98, 1.03, 1.4])
def test_scaling_the_volume_moves_the_surface_evenly(factor):
    def disc(radius):
        points = (np.indices((512, 512)) + 0.5) / 8 - 32
        return xr.DataArray(np.hypot(*points) < radius).coarsen(dim_0=8, dim_1=8).mean().values.astype(np.float32)

    moved, exact = with_scaled_volume(disc(9), factor), disc(9 * factor**0.5)
    assert moved.sum() == pytest.approx(factor * disc(9).sum(), rel=1e-3)
    assert np.abs(moved - exact).sum() < 0.25 * np.abs(disc(9) - exact).sum()


@pytest.mark.slow
def test_a_crush_is_corrected_by_its_tests_and_less_surely_by_those_of_another_axis(tmp_path, client):
    study = study_of(0.22, loads=[], shape=(24, 24), samples=1, budget=False, crush={"strain": 0.04, "axis": "y"})
    image = uq.sample(study.model, study.shape, partial_volume=True)
    curve = warnings_of(uq.crush, image, study.materials, strain=0.04, axis="y", device="cpu")[0]
    strain, stress = curve.strain.values[1:], curve.stress.values[1:]
    paths = [write_test(tmp_path / f"{by}.csv", strain, by * stress) for by in (0.695, 0.7, 0.705)]
    widths = {}
    for axis in "yx":
        tests = [{"path": path, "mode": "compression", "axis": axis, "crosshead": True} for path in paths]
        assert "tests differ significantly" in run(study.replace(tests=tests), tmp_path / "out.zarr", client)
        estimate, lower, upper = total(tmp_path / "out.zarr", "peak_stress")
        assert estimate == pytest.approx(0.7 * float(curve.peak_stress), rel=0.03)
        widths[axis] = upper - lower
    assert widths["x"] > 2 * widths["y"]


@pytest.mark.slow
def test_a_carried_correction_keeps_the_errors_of_its_source_and_an_elastic_stress_follows_the_modulus(
    tested, tmp_path, client
):
    rough = tested[0].replace(model=tested[0].model.replace(alpha=0.015), budget=False, seed=3)
    run(rough, source := tmp_path / "rough.zarr", client)
    estimate, _, upper = total(source, source="sampling")
    loads = [LOAD, uq.Uniaxial(direction=(1, 0), strain=1e-3, steps=1)]
    warned = run(
        study_of(0.16, correction=source, loads=loads, budget=False, weighings=[0.2]), tmp_path / "b.zarr", client
    )
    assert "keep the model as drawn" in warned
    middle, _, high = total(tmp_path / "b.zarr")[:, 0]
    assert high / middle > upper / estimate > 1.1
    stress, modulus = (total(tmp_path / "b.zarr", name)[:, 1] for name in ("final_stress", "young_modulus"))
    np.testing.assert_allclose(stress, 1e-3 * modulus, rtol=5e-3)


def test_an_image_of_many_cells_keeps_its_members_resolved(tested, tmp_path):
    image = np.tile(uq.sample(tested[0].model, (40, 40)).values, (6, 6))
    study = tested[0].replace(model=perfect(uq.Voxels(image=image)), shape=(240, 240))
    layouts = Plan(study.replace(tests=[study.tests[0].replace(cells=6)] * 2), Location.of(tmp_path / "a.zarr")).layouts
    assert layouts["specimen-6x6-y-compression"].tile.shape[0] > 6 * 12
    assert layouts["specimen-free-sides"].grid.shape == (240, 240)
