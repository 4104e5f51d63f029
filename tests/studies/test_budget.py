"""The error budget and extrapolated studies, on plane rocks whose truth is known."""

import runpy
import shutil
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import POROUS, ROOT, SQUARE_GRID, perfect, small_study
from uqengine.cli import main
from uqengine.statistics.extrapolation import coarser_shapes, extrapolate

sys.path.insert(0, str(ROOT / "benchmarks"))
with warnings.catch_warnings():
    BENCHMARK = runpy.run_path(str(ROOT / "benchmarks" / "budget.py"))
GUESS, MATERIALS, LOAD = (BENCHMARK[name] for name in ("GUESS", "MATERIALS", "LOAD"))
ROCK = uq.Study(model=GUESS, materials=MATERIALS, loads=[LOAD], shape=(48, 48), samples=12, baselines=["scans"])


def with_scans(count, **calibration):
    scans = [BENCHMARK["scan"](np.random.default_rng(seed), 0.4) for seed in range(count)]
    return ROCK.replace(calibration={"scans": scans, "tolerance": 5e-3, **calibration})


def half_widths(store, name="young_modulus"):
    found = uq.error_budget(store)[name].squeeze()
    return (
        (found.sel(statistic="upper") - found.sel(statistic="lower")) / 2 / found.sel(statistic="estimate")
    ).to_series()


@pytest.fixture(scope="module")
def six(tmp_path_factory, client):
    store, study = (
        tmp_path_factory.mktemp("six") / "out.zarr",
        with_scans(6).replace(resolution="extrapolate", shape=(64, 64)),
    )
    uq.run(study, store, client, device="cpu")
    return study, store


@pytest.mark.slow
def test_every_source_has_a_row_and_the_scans_chance_counts_once(six):
    table, widths = uq.error_budget(six[1]), half_widths(six[1])
    assert table["source"].values.tolist() == ["sampling", "fit", "grid", "threshold", "model", "total"]
    assert table.young_modulus.notnull().all()
    plain = uq.summarize(uq.open_results(six[1])).young_modulus.sel(statistic=["mean", "lower", "upper"])
    np.testing.assert_allclose(table.young_modulus.sel(source="sampling"), plain)
    assert 0.99 * widths.drop("total").max() < widths["total"] < 0.95 * np.linalg.norm(widths.drop("total"))
    # The fit passes on the chance of six scans, and no more.
    scatter = float(uq.part_deviation(uq.open_results(six[1]), 6).young_modulus[0] / plain[0, 0])
    assert widths["fit"] == pytest.approx(2 * scatter, rel=0.5)


@pytest.mark.slow
def test_the_terminal_leads_with_the_total_and_a_resume_changes_nothing(six, client, tmp_path, capsys):
    from uqengine.cli.results import summary
    from uqengine.store.location import Location
    from uqengine.store.reader import open_groups
    from uqengine.studies.findings import Findings

    summary(Findings(open_groups(Location.of(six[1]))))
    out, before = capsys.readouterr().out, uq.error_budget(six[1])
    assert out.startswith("Prediction.")
    assert f"{before.young_modulus.sel(source='total', statistic='estimate').item():.3g}" in out.splitlines()[3]
    assert "To reduce it" in out

    copy = shutil.copytree(six[1], tmp_path / "copy.zarr")
    shutil.rmtree(copy / "samples-probed" / "young_modulus" / "c")
    uq.run(six[0], copy, client, device="cpu")
    xr.testing.assert_allclose(uq.error_budget(copy), before)


@pytest.mark.slow
def test_one_scan_leaves_the_model_open_and_a_weighing_sets_the_threshold(tmp_path, client):
    study = with_scans(1, solid_fraction=0.65, solid_fraction_error=0.04).replace(precision={"within": 0.2})
    results = uq.run(study, store := tmp_path / "out.zarr", client, device="cpu")
    widths = half_widths(store)
    assert widths.index[widths.isna()].tolist() == ["grid", "model"]
    assert half_widths(store, "volume_fraction")["threshold"] == pytest.approx(
        0.04 * 0.65 / float(results.volume_fraction.mean())
    )
    # Between the bounds of Voigt and Reuss, the modulus follows the fraction with a power of 0.7 to 1.2.
    assert 0.7 < widths["threshold"] / 0.04 < 1.3
    uq.write_report(store, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(
        words in page for words in ("One scan cannot distinguish", "More samples no longer help", "The smallest bias")
    )


@pytest.mark.slow
def test_the_total_holds_the_truth_in_a_few_whole_studies(client):
    totals, true = (
        [BENCHMARK["total"](0, client, **kind)[0] for kind in BENCHMARK["KINDS"].values()],
        BENCHMARK["truth"](12),
    )
    assert all(lower < true < upper for _, lower, upper in totals)
    assert np.ptp(totals[1]) < 0.6 * np.ptp(totals[0]) < 0.5 * true


def test_a_wrong_model_is_caught_and_the_total_follows_the_scans(tmp_path, client):
    random = np.random.default_rng(0)
    stripes = [
        (np.indices((48, 48))[0] + shift) % 8 < width
        for shift, width in zip(random.integers(0, 8, 5), (5, 5, 4, 5, 5), strict=True)
    ]
    study = ROCK.replace(calibration={"scans": stripes, "free": ["level"], "tolerance": 0.01}, boundary="periodic")
    study = study.replace(materials=MATERIALS | {0: uq.Elastic(young=0.3, poisson=0.3)})
    with pytest.warns(uq.ResultWarning, match=r"do not trust the model's mean: Young's modulus.* % lower in the scans"):
        uq.run(study, store := tmp_path / "out.zarr", client, device="cpu")
    total = uq.error_budget(store).young_modulus.sel(source="total", statistic="estimate")
    assert total == pytest.approx(float(uq.open_results(store, "scans").young_modulus.mean()), rel=0.05)


HOLES = uq.Study(
    model=perfect(SQUARE_GRID.replace(edges=[(0, 1), (0, 2), (1, 2)], thickness=0.23)).replace(alpha=0.01),
    materials=POROUS,
    loads=[uq.Uniaxial(direction=(1, 1, 0), strain=-0.01, steps=8)],
    stiffness=True,
    shape=(112, 112),
    samples=1,
    resolution="extrapolate",
)


@pytest.mark.slow
def test_an_extrapolated_study_continues_its_three_grids_and_its_range_holds_a_far_finer_one(tmp_path, client):
    results = uq.run(HOLES, store := tmp_path / "out.zarr", client, device="cpu")
    for group, model in {"": HOLES.model, "designed": HOLES.model.replace(alpha=0)}.items():
        edges = [112, *(shape[0] for shape in coarser_shapes((112, 112)))]
        images = [uq.sample(model, (n, n), results.seed[0], partial_volume=True) for n in (400, *edges)]
        fine, *own = (uq.deform(image, POROUS, HOLES.loads[0]) for image in images)
        found = uq.extrapolated(store, group).isel(load=0)
        for name in ("young_modulus", "yield_strength", "stress"):
            estimate, lower, upper = found[name].values
            by_hand = extrapolate(np.array([curve[name] for curve in own]), edges)
            np.testing.assert_allclose(estimate, by_hand.limit, rtol=5e-3)
            assert np.all((lower <= fine[name]) & (fine[name] <= upper))
    grid = uq.error_budget(store).final_stress.sel(source="grid")
    np.testing.assert_allclose(grid, uq.extrapolated(store).stress.isel(step=-1))
    assert results.phase.dtype == np.float32


@pytest.mark.slow
def test_a_scan_and_coarse_samples_are_extrapolated_too(tmp_path, client):
    model, loads = HOLES.model.replace(alpha=0.003), [uq.Uniaxial(steps=1)]
    materials = POROUS | {1: uq.Elastic(young=1, poisson=0.3)}
    calibration = {"scans": [uq.sample(model, (96, 96), 3)], "free": ["thickness"], "tolerance": 0.01}
    study = HOLES.replace(
        model=model,
        materials=materials,
        loads=loads,
        stiffness=False,
        samples=6,
        shape=(64, 64),
        calibration=calibration,
        multifidelity={"coarsening": 2},
        budget=False,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*significantly from the samples")
        results = uq.run(study, store := tmp_path / "out.zarr", client, device="cpu")
    fine = uq.deform(uq.sample(model, (384, 384), 3, partial_volume=True), materials, loads[0]).young_modulus
    assert uq.extrapolated(store, "scans").young_modulus[0, 0] == pytest.approx(float(fine), rel=0.02)
    mean = uq.summarize(results, coarse=uq.open_results(store, "coarse")).young_modulus[0, 0]
    assert 0.9 < uq.extrapolated(store).young_modulus[0, 0] / mean < 1


def test_a_grid_that_is_too_coarse_names_a_shape(tmp_path, client):
    study = HOLES.replace(model=HOLES.model.replace(thickness=0.08), shape=(16, 16), loads=[], baselines=False)
    with pytest.warns(uq.ResultWarning, match=r"too coarse to extrapolate Young's modulus.*Use shape = \[\d+, \d+\]"):
        uq.run(study, tmp_path / "out.zarr", client, device="cpu")
    with pytest.raises(uq.InputError, match="should be"):
        study.replace(resolution="extrapolated")


def test_results_that_are_not_what_they_seem_warn(tmp_path, client, capsys):
    steel = dict.fromkeys((0, 1), uq.Elastic(young=200, poisson=0.3))
    triaxial = uq.History(strain=dict.fromkeys(("xx", "yy", "zz"), (0.001,)), steps=1)
    study = small_study(
        materials=steel, loads=[triaxial], quantities={"odd": lambda phase: 1 if phase.sum() % 2 else np.nan}, samples=8
    )
    with pytest.warns(uq.ResultWarning) as caught:
        results = uq.run(study, tmp_path / "out.zarr", client, device="cpu")
    assert all(any(words in str(one.message) for one in caught) for words in ("Young's modulus", "Odd is NaN for"))
    with pytest.warns(uq.ResultWarning, match="odd is NaN for"):
        uq.summarize(results)
    with pytest.raises(uq.InputError, match="nothing to extrapolate"):
        uq.extrapolated(tmp_path / "out.zarr")
    assert main(["status", str(tmp_path / "out.zarr")]) == 0
    assert "is NaN for" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")
@pytest.mark.slow
def test_only_scans_on_the_samples_footing_correct_the_mean(tmp_path, client):
    cells = [uq.sample(HOLES.model, (20, 20), seed) for seed in range(4)]
    study = ROCK.replace(model=uq.Resampled(scans=cells, structure=HOLES.model.structure), shape=(20, 20), samples=4)
    larger = study.model.replace(structure=HOLES.model.structure.replace(cells=(2, 2)))
    fitted = {"model": HOLES.model, "calibration": {"scans": cells, "free": ["thickness"], "tolerance": 0.02}}
    cases = {
        "platens": study.replace(model=larger, shape=(40, 40), boundary="platens"),
        "another grid": study.replace(**fitted, shape=(40, 40), budget=False),
    }
    for name, case in cases.items():
        results = uq.run(case, store := tmp_path / f"{name}.zarr", client, device="cpu")
        found = uq.error_budget(store).young_modulus.sel(statistic="estimate").squeeze()
        assert found.sel(source="model").isnull()
        assert found.sel(source="total") == pytest.approx(float(results.young_modulus.mean()))

    uq.run(grey := study.replace(partial_volume=True, shape=(48, 48)), tmp_path / "grey.zarr", client, device="cpu")
    with pytest.raises(uq.InputError, match="cannot be added later"):
        uq.run(grey.replace(resolution="extrapolate"), tmp_path / "grey.zarr", client)

    varied = study.replace(
        materials=POROUS | {1: uq.Elastic(young=1, poisson=0.3)}, variation={"young": 0.5}, samples=8
    )
    uq.run(varied, store := tmp_path / "varied.zarr", client, device="cpu")
    assert half_widths(store)["fit"] < 0.5 * half_widths(store)["sampling"]
