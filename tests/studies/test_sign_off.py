"""Buckling, hot spots, conduction, a solid that varies and the material card, as parts of a study."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import SQUARE_GRID, perfect, thin, warnings_of
from mechanics.test_card import needs_calculix, pulled
from uqengine.analyses.buckling.analysis import Buckling
from uqengine.cli import main
from uqengine.cluster.local import LocalWorkers, pool_for
from uqengine.store.location import Location
from uqengine.studies.planning.plan import Plan

pytestmark = thin
TITANIUM = uq.J2(young=114e3, poisson=0.34, yield_stress=1400, density=4.4e-9)
COMPRESSION = uq.Uniaxial(strain=-0.02, steps=4)
SLENDER = uq.Study(
    model=perfect(SQUARE_GRID.replace(thickness=0.125)).replace(alpha=0.003),
    materials={1: TITANIUM, 0: uq.Void()},
    loads=[COMPRESSION],
    shape=(56, 56),
    partial_volume=True,
    samples=2,
    baselines=False,
)


def test_a_slender_study_warns_until_buckling_is_added_and_then_says_what_comes_first(tmp_path, client, capsys):
    study, store = SLENDER.replace(stiffness=True, sweep={"yield_stress": [1400, 1500]}), tmp_path / "out.zarr"
    (guess,) = warnings_of(uq.run, study, store, client, device="cpu")[1]
    assert "buckling = true" in guess
    results, (verdict,) = warnings_of(uq.run, study.replace(buckling=True), store, client, device="cpu")
    assert all(f"in 2 of 2 samples under load [1 0 0], yield_stress = {n}" in verdict for n in (1400, 1500))
    alone = uq.buckle(results.phase[1, 0].values, SLENDER.materials, COMPRESSION, boundary="periodic")
    assert results.critical_stress.values[1, 0, 0] == pytest.approx(float(alone.critical_stress), rel=1e-3)

    uq.write_report(store, tmp_path / "report.html")
    assert main(["export", str(store), "-o", str(tmp_path / "card.inp"), "--at", "yield_stress=1400"]) == 0
    capsys.readouterr()
    main(["status", str(store)])
    texts = [(tmp_path / name).read_text("utf-8") for name in ("report.html", "card.inp")] + [*capsys.readouterr()[:1]]
    for text in texts:
        assert ("The part buckles before it yields" in text, "with buckling = true" in text) == (True, False)


def test_a_failed_buckling_solve_is_left_out_of_the_mean(tmp_path, monkeypatch):
    solve, calls = Buckling.solve, iter(range(99))
    monkeypatch.setattr(Buckling, "solve", lambda *given: solve(*given) if next(calls) else {"failure": "it stalled"})
    study = SLENDER.replace(buckling=True, samples=3)
    with pool_for(LocalWorkers(1, processes=False), "cpu", 0, 1) as pool:
        results, warned = warnings_of(uq.run, study, store := tmp_path / "out.zarr", pool.client, device="cpu")
    assert sorted(results.buckling_status.values.ravel()) == [1, 1, 2]
    assert "1 results failed" in warned[0]
    mean = uq.error_budget(store).critical_stress.sel(source="total", statistic="estimate")
    assert mean.item() == pytest.approx(np.nanmean(results.critical_stress.values))


@pytest.mark.slow
def test_buckling_and_hot_spots_are_extrapolated_towards_those_of_a_fine_grid(tmp_path, client):
    model = perfect(SQUARE_GRID.replace(thickness=0.125))
    study = SLENDER.replace(
        model=model, samples=1, buckling=True, hot_spots=0.2, resolution="extrapolate", shape=(72, 72)
    )
    warnings_of(uq.run, study, store := tmp_path / "out.zarr", client, device="cpu")
    budget, fine = warnings_of(uq.error_budget, store)[0], uq.sample(model, (288, 288), partial_volume=True)
    truths = {
        "critical_stress": uq.buckle(fine, study.materials, COMPRESSION).critical_stress,
        "hot_spot_worst_reversed": uq.hot_spots(fine, study.materials, COMPRESSION, length=0.2).worst_reversed,
    }
    for name, truth in truths.items():
        _, lower, upper = budget[name].sel(source="grid").values.ravel()
        assert lower < truth < upper < 1.5 * lower, name


@pytest.mark.parametrize("keys", [{"buckling": True}, {"hot_spots": 0.3}], ids=["buckling", "hot spots"])
@pytest.mark.slow
def test_the_planned_memory_covers_a_mirrored_solve(keys, tmp_path):
    model, shape = perfect(SQUARE_GRID.replace(thickness=0.3)), (96, 96)
    study = SLENDER.replace(model=model, shape=shape, boundary="mirror", **keys)
    given = uq.sample(model, shape, partial_volume=True), study.materials, COMPRESSION

    def solve():
        how = {"boundary": "mirror", "device": "cpu"}
        return uq.buckle(*given, **how) if study.buckling else uq.hot_spots(*given, length=0.3, **how)

    solve()  # Compiling takes memory of its own.
    tracemalloc.start()
    solve()
    _, used = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert used < Plan(study, Location.of(tmp_path / "out.zarr")).task_memory


def test_a_card_names_the_correction_that_scales_it(tmp_path, client):
    study = SLENDER.replace(model=perfect(SQUARE_GRID.replace(thickness=0.33)), partial_volume=False, shape=(20, 20))
    study = study.replace(loads=[], stiffness=True, samples=1)
    warnings_of(uq.run, study, store := tmp_path / "out.zarr", client, device="cpu")
    with pytest.raises(uq.InputError, match=r"its samples are binary.*resolution = true can be added"):
        uq.run(study.replace(resolution="extrapolate"), store, client)
    warnings_of(uq.run, study.replace(resolution=True), store, client, device="cpu")
    assert main(["export", str(store), "-o", str(card := tmp_path / "card.inp")]) == 0
    assert ("correct for the grid's error" in card.read_text(), "scans" in card.read_text()) == (True, False)


@pytest.mark.slow
def test_scans_do_not_stand_beside_a_sweep_of_the_solid(tmp_path, client):
    model = SLENDER.model.replace(thickness=0.4, alpha=0.02)
    scans = [uq.sample(model, (16, 16), seed, device="cpu") for seed in (1, 2)]
    study = SLENDER.replace(model=uq.Resampled(scans=scans, structure=model.structure), shape=(16, 16), baselines=True)
    for name, sweep in (("plain", {}), ("swept", {"yield_stress": [500, 700]})):
        warnings_of(uq.run, study.replace(sweep=sweep), store := tmp_path / f"{name}.zarr", client, device="cpu")
        uq.write_report(store, tmp_path / "report.html")
        assert ("<th>scans</th>" in (tmp_path / "report.html").read_text("utf-8")) == (not sweep)


def test_hot_spots_and_conductivity_are_those_of_each_sample_and_have_a_budget(tmp_path, client):
    pull, conductivities = uq.Uniaxial(steps=1), {1: 7.0, 0: 0.0}
    study = SLENDER.replace(
        model=SLENDER.model.replace(thickness=0.3),
        materials={1: uq.Elastic(young=114e3, poisson=0.34), 0: uq.Void()},
        loads=[pull],
        hot_spots=0.2,
        conductivity=conductivities,
        resolution="extrapolate",
    )
    results = uq.run(study, store := tmp_path / "out.zarr", client, device="cpu").compute()
    phase = uq.sample(study.model, (56, 56), results.seed[1], partial_volume=True)
    spots, flow = uq.hot_spots(phase, study.materials, pull, length=0.2), uq.conduct(phase, conductivities)
    assert results.hot_spot_worst[1, 0] == pytest.approx(float(spots.worst), rel=0.01)
    np.testing.assert_allclose(results.conductivity[1], flow.conductivity, atol=0.01)

    # Bars in parallel alone are a lower bound, and strips in series an upper one.
    total = uq.error_budget(store).conductivity.sel(source=["grid", "total"]).sel(axis="x")
    assert (total.sel(statistic="lower") < total.sel(statistic="upper")).all()
    assert 7 * 0.3 < total.sel(source="total", statistic="estimate") < 7 / (0.7 / 0.3 + 0.3)
    assert main(["report", str(store), "-o", str(tmp_path / "report.html")]) == 0
    assert main(["export", str(store), "-o", str(tmp_path / "table.csv")]) == 0
    assert all(
        words in (tmp_path / "report.html").read_text("utf-8") for words in ("stress concentration", "onductivity")
    )


def test_the_solid_varies_from_sample_to_sample_and_can_be_swept(tmp_path, client):
    bar = SLENDER.replace(model=perfect(uq.Uniform(level=1)), loads=[uq.Uniaxial(strain=0.02, steps=20)], shape=4)
    varied = bar.replace(samples=6, variation={"young": 0.05, "yield_stress": 0.1})
    results = uq.run(varied, tmp_path / "varied.zarr", client, device="cpu")
    np.testing.assert_allclose(results.young_modulus[:, 0], results.young, rtol=1e-3)
    np.testing.assert_allclose(results.yield_strength[:, 0], results.yield_stress, rtol=2e-3)
    assert 0.02 < np.log(results.yield_stress).std() < 0.2

    swept = uq.run(bar.replace(sweep={"yield_stress": [500, 700]}), tmp_path / "swept.zarr", client, device="cpu")
    np.testing.assert_allclose(swept.yield_strength[0, :, 0], [500, 700], rtol=2e-3)


@pytest.mark.parametrize("solid", [TITANIUM, uq.Elastic(young=114e3, poisson=0.34)], ids=["plastic", "elastic"])
def test_the_stiffness_can_be_added_later(solid, tmp_path, client):
    study = SLENDER.replace(
        model=SLENDER.model.replace(thickness=0.4), materials={1: solid, 0: uq.Void()}, shape=(20, 20)
    )
    uq.run(study, tmp_path / "late.zarr", client, device="cpu")
    study = study.replace(stiffness=True)
    late, early = (uq.run(study, tmp_path / name, client, device="cpu") for name in ("late.zarr", "new.zarr"))
    xr.testing.assert_identical(late, early)


@needs_calculix
def test_calculix_returns_the_mean_modulus_from_an_exported_card(tmp_path, client, capsys):
    study = SLENDER.replace(
        model=uq.Model(structure=uq.Uniform(level=1), noise=uq.Matern(length=0.15), alpha=0.5),
        loads=[uq.Uniaxial(strain=0.02, steps=6)],
        shape=12,
        stiffness=True,
        samples=4,
    )
    results = uq.run(study, store := tmp_path / "out.zarr", client, device="cpu")
    export = ["export", str(store), "-o", str(card := tmp_path / "card.inp")]
    modulus = float(uq.young_modulus(results.stiffness.mean("sample"), (1, 0, 0)))
    assert main(export) == 0
    assert 1 / pulled(tmp_path, 1.0)[0] == pytest.approx(modulus, rel=1e-4)
    density = card.read_text().partition("*DENSITY\n")[2].split()[0].rstrip(",")
    assert float(density) == pytest.approx(4.4e-9 * float(results.volume_fraction.mean()), rel=1e-4, abs=0)

    assert main([*export, "--quantile", "0.3"]) == 0
    assert 0.7 * modulus < 1 / pulled(tmp_path, 1.0)[0] < modulus
    assert main([*export, "--hardening"]) == 0
    answer = uq.error_budget(store).sel(source="total", statistic="estimate").isel(load=0)
    compliance = pulled(tmp_path, 1.0)[0]
    assert 1 / compliance == pytest.approx(float(answer.young_modulus), rel=0.02)
    below, above = (
        pulled(tmp_path, s)[0] - s * compliance for s in np.array([0.98, 1.02]) * float(answer.yield_strength)
    )
    assert below < 0.002 < above
    assert main([*export, "--quantile", "0.001"]) == 2
    assert "needs at least" in capsys.readouterr().err
