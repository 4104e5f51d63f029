"""Variability, uncertainty, design values, shares of variance and comparisons, mostly where theory knows them."""

import re

import numpy as np
import pytest
from scipy import stats

import uqengine as uq
from cases import SQUARE_GRID, perfect, warnings_of, write_test
from uqengine.cli import main
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.distribution import corrected_values

BAR = uq.Study(
    model=perfect(uq.Uniform(level=1)),
    materials={1: uq.J2(young=100e3, poisson=0, yield_stress=500), 0: uq.Void()},
    loads=[uq.Uniaxial(direction=(0, 0, 1), strain=0.02, steps=10)],
    shape=3,
    samples=6,
    baselines=False,
)
GRID = uq.Study(
    model=uq.Model(structure=SQUARE_GRID.replace(thickness=0.3), noise=uq.Matern(length=0.1), alpha=0.01),
    materials={1: uq.Elastic(young=200, poisson=0.3), 0: uq.Void()},
    loads=[uq.Uniaxial(steps=1)],
    shape=(24, 24),
    partial_volume=True,
    samples=12,
    baselines=False,
)


def run(study, store, client):
    warnings_of(uq.run, study, store, client, device="cpu")
    return store


def design(store, name="young_modulus", cells=100):
    values, warned = warnings_of(uq.design_values, store, cells=cells)
    return values[name].values.ravel(), " ".join(warned)


def total(store, name="young_modulus", source="total"):
    return warnings_of(uq.error_budget, store)[0][name].sel(source=source).values.ravel()


@pytest.mark.slow
def test_without_evidence_on_parts_there_is_no_basis_value_until_they_are_weighed(tmp_path, client):
    store = run(GRID, tmp_path / "out.zarr", client)
    (mean, deviation, *bases), warned = design(store)
    assert (np.isnan(bases).all(), "weigh or scan several parts" in warned) == (True, True)
    assert deviation == pytest.approx(uq.part_deviation(uq.open_results(store), 100).young_modulus.item(), rel=0.1)
    uq.write_report(store, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<code>variation</code>" in page
    assert all(words in page for words in ("marks a lower limit", "no design value", "Too few samples were solved"))

    weighings = 0.51 * np.exp([-0.03, 0, 0.03, 0])
    (mean, deviation, b_basis, a_basis), _ = design(run(GRID.replace(weighings=weighings), store, client))
    # The walls along the load carry it. At a thickness t, the solid fraction is 2t − t².
    power = (2 - 0.3) / (2 - 2 * 0.3)
    assert deviation / mean == pytest.approx(power * np.log(weighings).std(ddof=1), rel=0.15)
    assert a_basis < b_basis < mean - 3 * deviation
    assert mean <= total(store)[0]


@pytest.mark.parametrize("count", [3, 10])
def test_coupons_alone_give_the_tolerance_limit_of_theory_whatever_the_samples(count, tmp_path, client):
    strengths = 400 * np.random.default_rng(count).lognormal(0, 0.04, count)
    curves = [([own / 100e3, 0.03], [own, own]) for own in strengths]
    tests = [{"path": write_test(tmp_path / f"{n}.csv", *curve), "mode": "tension"} for n, curve in enumerate(curves)]
    study, store = BAR.replace(tests=tests, boundary="platens", samples=2), tmp_path / "out.zarr"
    few, warned = design(run(study, store, client), "yield_strength", 1)
    exact = [uq.allowable(strengths, basis=basis, distribution="lognormal") for basis in "BA"]
    np.testing.assert_allclose(np.log(few[0] / few[2:]), np.log(few[0] / exact), rtol=0.08)
    assert "from one build" in warned
    many, _ = design(run(study.replace(samples=12), store, client), "yield_strength", 1)
    np.testing.assert_allclose(many, few, rtol=1e-3)


def test_an_uncertain_solid_widens_the_mean_and_a_varying_one_the_parts(tmp_path, client):
    store = run(BAR.replace(uncertainty={"yield_stress": 0.05}), tmp_path / "uncertain.zarr", client)
    np.testing.assert_allclose(total(store, "yield_strength"), 500 * (1 + np.array([0, -1.96, 1.96]) * 0.05), rtol=2e-3)
    np.testing.assert_allclose(total(store, source="solid"), 100e3, rtol=1e-3)
    assert np.isnan(design(store, "yield_strength")[0][2])
    uq.write_report(store, tmp_path / "report.html")
    assert "test a bar of the solid" in (tmp_path / "report.html").read_text("utf-8")

    varied = BAR.replace(variation={"yield_stress": 0.05}, samples=40, boundary="platens")
    mean, deviation, b_basis, _ = design(run(varied, tmp_path / "varied.zarr", client), "yield_strength")[0]
    assert deviation / mean == pytest.approx(0.05, rel=0.02)
    (*_, of_modulus, _), warned = design(tmp_path / "varied.zarr")
    assert (np.isnan(of_modulus), "no design value for Young's modulus" in warned) == (True, True)
    results = uq.open_results(tmp_path / "varied.zarr")
    median = 500 * float((results.yield_strength / results.yield_stress).mean())  # The platens' bond adds a little.
    assert 0.97 < b_basis / (median * np.exp(0.05 * stats.norm.ppf(0.1))) < 1


@pytest.mark.parametrize("resampled", [False, True])
def test_the_solid_fraction_of_any_model_varies_and_takes_its_share(resampled, tmp_path, client):
    scans = [uq.sample(GRID.model, GRID.shape, seed, partial_volume=True) for seed in range(4)]
    model = uq.Resampled(scans=scans, structure=GRID.model.structure) if resampled else GRID.model
    study = GRID.replace(model=model, variation={"solid_fraction": 0.1, "young": 0.1}, samples=40, budget=False)
    results = uq.open_results(store := run(study, tmp_path / "out.zarr", client)).compute()
    slope = np.polyfit(np.log(results.solid_fraction), np.log(results.volume_fraction), 1)[0]
    assert slope == pytest.approx(1, abs=0.1)
    shares = uq.sensitivity(store).young_modulus.squeeze()
    assert shares["input"].values.tolist() == ["solid_fraction", "young", "microstructure"]
    estimate, lower, upper = shares.transpose("statistic", ...).values
    assert lower[0] < 1.2**2 / (1.2**2 + 1) < upper[0]
    assert (estimate.sum(), estimate[2] < 0.15) == (pytest.approx(1, abs=0.02), True)


def cells_of(thickness, seed, scatter=0.03):
    """Whole cells differ, which mixing their struts hides."""
    random = np.random.default_rng(seed)
    models = (GRID.model.replace(thickness=thickness * by, alpha=0.002) for by in random.lognormal(0, scatter, 8))
    return [uq.sample(model, GRID.shape, 8 * seed + n, partial_volume=True) for n, model in enumerate(models)]


def resampling(scans, **keys):
    return GRID.replace(model=uq.Resampled(scans=scans, structure=GRID.model.structure), baselines=["scans"], **keys)


@pytest.mark.slow
def test_the_tails_have_the_mean_of_the_answer_and_at_least_the_scatter_of_the_scans(tmp_path, client):
    study = resampling(
        cells_of(0.3, 0), samples=100, resolution="extrapolate", report={"limits": {"young_modulus": 60}}
    )
    store = run(study, tmp_path / "out.zarr", client)
    values = corrected_values(Findings(open_groups(Location.of(store)))).young_modulus
    scans, raw = (uq.open_results(store, group).young_modulus.values for group in ("scans", ""))
    assert float(values.mean()) == pytest.approx(total(store)[0]) != pytest.approx(raw.mean(), rel=3e-3)
    assert stats.variation(values.values.ravel()) > 0.9 * stats.variation(scans.ravel(), ddof=1)

    uq.write_report(store, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    cells = re.findall(r"<td[^>]*>([^<]*)</td>", page.partition("Worst cases")[2])
    assert float(cells[5]) == pytest.approx(float(uq.cvar(values, 0.9, tail="lower").item()), rel=1e-3)
    assert f"{int((values < 60).sum())} of 100" in page


@pytest.mark.slow
def test_two_builds_are_told_apart_although_their_own_intervals_overlap(tmp_path, client, capsys):
    builds = {"a": cells_of(0.3, 1), "again": cells_of(0.3, 2), "b": cells_of(0.26, 3)}
    a, again, b = (
        run(resampling(scans, uncertainty={"young": 0.08}), tmp_path / f"{name}.zarr", client)
        for name, scans in builds.items()
    )
    assert total(a)[1] < total(b)[2]
    estimate, lower, upper = uq.compare(a, b).young_modulus.values.ravel()
    assert lower < estimate == pytest.approx(total(b)[0] / total(a)[0])
    assert lower < 0.26 / 0.3 < upper < 0.95
    _, lower, upper = uq.compare(a, again).young_modulus.values.ravel()
    assert lower < 1 < upper
    assert main(["compare", str(a), str(b)]) == 0
    assert re.search(r"Young's modulus.* lower", capsys.readouterr().out)

    unlike = GRID.replace(
        model=GRID.model.replace(structure=GRID.model.structure.replace(cells=(2, 2), thickness=0.15))
    )
    unlike = run(unlike.replace(loads=[uq.Uniaxial(strain=-0.02, steps=1)], samples=1), tmp_path / "2.zarr", client)
    ratios, warned = warnings_of(uq.compare, a, unlike)
    assert ("young_modulus" in ratios, "final_stress" in ratios) == (True, False)
    assert all(words in " ".join(warned) for words in ("has one sample", "discretisation errors do not cancel"))
    other = run(GRID.replace(loads=[], conductivity={1: 1.0, 0: 0.1}, samples=1), tmp_path / "other.zarr", client)
    with pytest.raises(uq.InputError, match="no result in common"):
        uq.compare(a, other)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"uncertainty": {"yung": 0.1}}, "young"),
        ({"uncertainty": {"young": 5}}, "write 5 % as 0.05"),
        ({"variation": {"solid_fractoin": 0.03}}, "solid_fraction"),
        ({"weighings": [28.1, 27.4]}, "weighings"),
    ],
)
def test_bad_evidence_is_refused(keys, words):
    with pytest.raises(uq.InputError, match=words):
        GRID.replace(**keys)
