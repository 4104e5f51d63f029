"""Buckling, hot spots, conduction, a solid that varies and the material card, as parts of a study."""

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import SQUARE_GRID, perfect, thin
from mechanics.test_card import needs_calculix, pulled
from uqengine.cli import main

pytestmark = thin
TITANIUM = uq.J2(young=114e3, poisson=0.34, yield_stress=1400, density=4.4e-9)
PUSH = uq.Uniaxial(strain=-0.02, steps=4)
SLENDER = uq.Study(
    model=perfect(SQUARE_GRID.replace(thickness=0.125)).replace(alpha=0.003),
    materials={1: TITANIUM, 0: uq.Void()},
    loads=[PUSH],
    shape=(56, 56),
    partial_volume=True,
    samples=2,
    baselines=False,
)


@pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")
def test_a_slender_study_warns_until_buckling_is_added_and_then_says_what_comes_first(tmp_path, client):
    with pytest.warns(uq.ResultWarning, match="buckling = true"):
        uq.run(SLENDER, store := tmp_path / "out.zarr", client, device="cpu")
    results = uq.run(SLENDER.replace(buckling=True), store, client, device="cpu").compute()
    alone = uq.buckle(results.phase[1].values, SLENDER.materials, PUSH, boundary="periodic")
    assert results.critical_stress[1, 0] == pytest.approx(float(alone.critical_stress), rel=1e-3)
    uq.write_report(store, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("buckling comes first in 2 of 2" in page, "with buckling = true" in page) == (True, False)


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
    assert "*PLASTIC" in card.read_text()
    assert main([*export, "--quantile", "0.001"]) == 2
    assert "needs at least" in capsys.readouterr().err
