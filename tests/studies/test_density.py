"""Properties and cards as functions of the relative density."""

import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
import zarr

import uqengine as uq
from cases import ROOT, SQUARE_GRID, warnings_of
from uqengine.cli import main
from uqengine.store.roles import SAMPLES, refined_groups

pytestmark = pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")
SOLID = uq.J2(young=200, poisson=0.3, yield_stress=0.4, hardening=2, density=8)
MATERIALS = {1: SOLID, 0: uq.Void()}
LOAD = uq.Uniaxial(direction=(0, 1), strain=-0.01, steps=10)
SHAPE = (40, 40)


def grid_study(**changes):
    given = {"model": uq.Model(structure=SQUARE_GRID), "materials": MATERIALS, "loads": [LOAD], "shape": SHAPE}
    return uq.Study(**given | {"stiffness": True, "partial_volume": True, "samples": 2, "baselines": False} | changes)


@pytest.fixture(scope="module")
def swept(tmp_path_factory, client):
    store = tmp_path_factory.mktemp("density") / "sweep.zarr"
    warnings_of(uq.run, grid_study(sweep={"thickness": [0.4, 0.1, 0.2]}), store, client, device="cpu")
    return str(store)


def solved_directly(thickness):
    image = uq.sample(uq.Model(structure=SQUARE_GRID.replace(thickness=thickness)), SHAPE, partial_volume=True)
    return float(image.mean()), uq.deform(image, MATERIALS, LOAD), uq.homogenize(image, MATERIALS).stiffness.values


def read_cards(path):
    """By name: the numbers under each keyword."""
    cards = {}
    for line in (line for line in path.read_text("ascii").splitlines() if not line.startswith("**")):
        if line.startswith("*ORIENTATION"):
            card = cards[line.rpartition("=")[2]] = {}
        if line.startswith("*"):
            numbers = card[line.partition(",")[0]] = []
        else:
            numbers += map(float, line.split(","))
    return cards


def test_a_density_that_was_not_solved_is_interpolated(swept):
    fraction, curve, _ = solved_directly(0.3)
    found = uq.by_density(swept, fraction).squeeze()
    for name in ("young_modulus", "yield_strength"):
        estimate, lower, upper = found[name].values
        assert estimate == pytest.approx(float(curve[name]), rel=0.01)
        assert lower < curve[name] < upper < 1.1 * lower
    assert found.final_stress[1] < curve.stress[-1] < found.final_stress[2] < 0
    solved, total = uq.by_density(swept), uq.error_budget(swept).sel(source="total").sortby("thickness")
    np.testing.assert_allclose(solved.relative_density, [0.19, 0.36, 0.64], rtol=0.01)
    np.testing.assert_array_equal(solved.young_modulus, total.young_modulus)


def test_the_table_and_the_cards_have_those_values(swept, tmp_path, capsys):
    fraction, curve, stiffness = solved_directly(0.3)
    assert main(["export", swept, "-o", str(tmp_path / "table.csv"), "--density", "0.2:0.6:0.1"]) == 0
    table = pd.read_csv(tmp_path / "table.csv")
    assert table.relative_density.tolist() == [0.2, 0.3, 0.4, 0.5, 0.6]
    columns = ["young_modulus", "young_modulus_lower", "young_modulus_upper"]
    np.testing.assert_allclose(table[columns].T, uq.by_density(swept, table.relative_density).young_modulus[..., 0])
    assert "power law" in capsys.readouterr().out

    assert (
        main(["export", swept, "-o", str(tmp_path / "cards.inp"), "--density", f"0.25,{fraction}", "--hardening"]) == 0
    )
    cards = read_cards(tmp_path / "cards.inp")
    assert list(cards) == ["DENSITY_250", "DENSITY_510"]
    card = cards["DENSITY_510"]
    expected = [*stiffness[np.tril_indices(3)], *np.diag(stiffness)[[5, 4, 3]]]
    np.testing.assert_allclose(card["*ELASTIC"], expected, rtol=0.05)
    assert card["*DENSITY"] == pytest.approx([8 * fraction])
    flow, plastic = np.reshape(card["*PLASTIC"], (-1, 2)).T
    assert np.interp(0.002, plastic, flow) == pytest.approx(float(curve.yield_strength), rel=0.01)
    assert main(["export", swept, "-o", str(tmp_path / "cards.bdf"), "--density", "solved"]) == 0
    assert (tmp_path / "cards.bdf").read_text().count("MAT9*") == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--density", "0.9"], "run from 0.19 to 0.64; 0.9 is too far outside"),
        (["--density", "nan"], "too far outside"),
        (["--density", "0.2:0.3:0"], "--density takes"),
        (["--density", "0.3,0.3001"], "too close"),
        (["--density", "0.3", "--at", "thickness=0.2"], "a sweep over the structure's size"),
    ],
)
def test_a_bad_request_writes_nothing(arguments, words, swept, tmp_path, capsys):
    assert main(["export", swept, "-o", str(tmp_path / "cards.inp"), *arguments]) == 2
    assert (words in capsys.readouterr().err, list(tmp_path.iterdir())) == (True, [])


def test_an_extrapolation_warns(swept):
    assert any("are extrapolated" in text for text in warnings_of(uq.by_density, swept, 0.18)[1])


def test_a_missing_coarse_solve_leaves_the_stiffness_as_it_was_and_warns(tmp_path, client):
    loads = [LOAD.replace(steps=5), LOAD.replace(direction=(1, 0), steps=5)]
    study = grid_study(loads=loads, resolution="extrapolate", shape=(24, 24), samples=1, budget=False)
    uq.run(study, store := str(tmp_path / "out.zarr"), client, device="cpu")
    assert main(["export", store, "-o", str(whole := tmp_path / "whole.inp")]) == 0
    root = zarr.open_group(store, mode="r+", use_consolidated=False)
    root[refined_groups(SAMPLES)[0]]["status"][0, 1] = 0
    assert main(["export", store, "-o", str(card := tmp_path / "card.inp"), "--hardening", "--load", "1"]) == 0
    assert read_cards(card)["UQENGINE"]["*ELASTIC"] == pytest.approx(read_cards(whole)["UQENGINE"]["*ELASTIC"])
    assert ["no result for load [1 0 0]" in path.read_text() for path in (whole, card)] == [False, True]


def test_a_stack_is_never_passed_off_as_one_material(tmp_path, client):
    model = uq.Model(structure=SQUARE_GRID.replace(cells=(1, 3), thickness=0.12), grading={"y": [0.6, 1.4, 0.6]})
    study = grid_study(model=model, shape=(12, 36), samples=1, budget=False, loads=[])
    uq.run(study.replace(sweep={"thickness": [0.12, 0.15]}), store := str(tmp_path / "out.zarr"), client, device="cpu")
    with pytest.raises(uq.InputError, match="fix thickness with --at"):
        uq.by_density(store)
    at = {"thickness": 0.12}
    layers = uq.layers(store).volume_fraction.sel(at | {"statistic": "estimate"}).values
    np.testing.assert_allclose(uq.by_density(store, at=at).relative_density, layers[:2], rtol=1e-3)
    export = ["export", store, "-o", str(card := tmp_path / "card.inp"), "--at", "thickness=0.12"]
    assert (main(export), "Warning: The lattice is graded" in card.read_text()) == (0, True)
    assert (main([*export, "--density", "solved"]), len(read_cards(card))) == (0, 2)


@pytest.mark.slow
def test_the_layers_of_a_graded_lattice_give_cards_too(tmp_path, client):
    model = uq.Model(structure=SQUARE_GRID.replace(cells=(1, 4), thickness=0.075), grading={"y": [0.7, 1.3]})
    uq.run(
        grid_study(model=model, shape=(40, 160), samples=1), store := str(tmp_path / "out.zarr"), client, device="cpu"
    )
    fraction, curve, stiffness = solved_directly(0.3)
    assert uq.by_density(store, fraction).young_modulus[0].item() == pytest.approx(float(curve.young_modulus), rel=0.03)
    assert main(["export", store, "-o", str(tmp_path / "card.inp"), "--density", f"{fraction}", "--hardening"]) == 0
    card = read_cards(tmp_path / "card.inp")["DENSITY_510"]
    assert card["*ELASTIC"][2] == pytest.approx(stiffness[1, 1], rel=0.03)
    # The thin end of a layer yields first, so it is a little weaker than a uniform cell of its density.
    assert 0.88 < card["*PLASTIC"][2] / curve.yield_strength < 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is absent: install calculix-ccx")
def test_a_graded_column_in_calculix_is_within_a_tenth_of_the_resolved_solve(tmp_path, client):
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "graded_column.py"))
    structure, factors, _, cells = benchmark["CASES"]["gyroid"]
    found = benchmark["compared"](tmp_path, structure, factors, 12, cells, client)
    assert found["sliding ends"][1:] == pytest.approx(found["resolved"][1:], rel=0.1)
    assert found["mean cell"][2] > 1.15 * found["resolved"][2]
