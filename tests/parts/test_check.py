"""A study's yield surface: its corrections, its cap, the command that checks a part, and the cards fitted to it."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import uqengine as uq
from cases import SQUARE_GRID, warnings_of, write_test
from uqengine.cli import main
from uqengine.export.criteria import fitted_criteria
from uqengine.mechanics.voigt import COMPONENTS, dyad
from uqengine.parts.stress_files import read_stresses
from uqengine.parts.surface import PartCheck
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.findings import Findings

METAL = {1: uq.J2(young=100e3, poisson=0.3, yield_stress=500, hardening=2000), 0: uq.Void()}
STRESS = np.array([[10.0, -20, 30, 4, 15, -26], [1, 2, 3, 4, 5, 6]])
PLANE = uq.Study(
    model=uq.Model(structure=SQUARE_GRID.replace(thickness=0.4), noise=uq.Matern(length=0.12), alpha=0.02),
    materials=METAL,
    loads=[uq.Uniaxial(direction=(0, 1), strain=-0.012, steps=8)],
    shape=(24, 24),
    samples=3,
    baselines=False,
    budget=False,
    yield_surface=True,
)


def quietly(function, *arguments, **keywords):
    return warnings_of(function, *arguments, **keywords)[0]


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    """A gyroid that is stretched along z, so that its shears differ."""
    study = PLANE.replace(
        model=uq.Model(structure=uq.TPMS(surface="gyroid", level=0.7), noise=uq.Matern(length=0.1), alpha=0),
        loads=[uq.Uniaxial(direction=(0, 0, 1), strain=-0.015, steps=10)],
        shape=(12, 12, 16),
        samples=1,
        partial_volume=True,
        stiffness=True,
        report={"unit": "MPa"},
    )
    quietly(uq.run, study, path := str(tmp_path_factory.mktemp("surface") / "out.zarr"), client, device="cpu")
    return path


@pytest.fixture(scope="module")
def surface(store):
    return quietly(uq.yield_surface, store)


def test_the_surface_of_a_stack_warns(store):
    check = PartCheck(Findings(open_groups(Location.of(store))), {})
    assert "graded" not in " ".join(check.own_warnings())
    check.findings.stack = {"axis": "z", "layers": 3}
    assert "thinnest region yields" in " ".join(check.own_warnings())


def test_utilisation_keeps_the_shape_and_marks_what_is_not_finite(surface):
    stress = np.array(
        [STRESS[0], -2 * STRESS[0], 0 * STRESS[0], np.nan * STRESS[0], np.inf * STRESS[0], 1e-200 * STRESS[0]]
    )
    one = surface.utilisation(STRESS[0])
    np.testing.assert_allclose(
        surface.utilisation(stress.reshape(2, 3, 6)), one * np.array([[1, 2, 0], [np.nan, np.nan, 1e-200]])
    )
    labelled = xr.DataArray(STRESS.T[::-1], {"component": list(COMPONENTS[::-1])}, ("component", "element"))
    assert (surface.utilisation(labelled)[0], surface.utilisation(np.empty((0, 6))).shape) == (pytest.approx(one), (0,))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.eye(3),), "last axis"),
        (("a",), "array of numbers"),
        ((STRESS, "C"), "basis should be"),
        ((STRESS, None, 27), "give a basis"),
        ((STRESS, "B"), "no B-basis surface.*parts"),
    ],
)
def test_what_has_no_utilisation_is_refused(surface, arguments, words):
    with pytest.raises(uq.InputError, match=words):
        surface.utilisation(*arguments)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"boundary": "platens"}, "platens"),
        ({"materials": {1: uq.Elastic(young=1, poisson=0), 0: uq.Void()}}, "yields"),
    ],
)
def test_a_study_that_can_have_no_surface_is_refused(change, words):
    with pytest.raises(uq.InputError, match=words):
        PLANE.replace(**change)


@pytest.mark.slow
def test_the_surface_has_the_corrections_and_the_design_values_of_the_answer(tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, strength in enumerate((150, 154, 159)):  # They hardly soften the yield, but peak far above it.
        write_test(f"{number}.csv", [strength / 4e4, 0.06, 0.08], [strength, 1.6 * strength, strength])
    tests = [{"path": f"{number}.csv", "mode": "compression", "cells": 2} for number in range(3)]
    study = PLANE.replace(
        tests=tests, resolution="extrapolate", loads=[*PLANE.loads, uq.Uniaxial(direction=(2, 1), strain=0.02)]
    )
    quietly(uq.run, study.replace(yield_surface=False), "out.zarr", client, device="cpu")
    with pytest.raises(uq.InputError, match="add yield_surface = true"):
        uq.yield_surface("out.zarr")
    raw = quietly(uq.run, study, "out.zarr", client, device="cpu").mean("sample")
    surface, answer = quietly(uq.yield_surface, "out.zarr"), quietly(uq.error_budget, "out.zarr")
    answer, basis = answer.sel(source="total", statistic="estimate"), quietly(uq.design_values, "out.zarr", 100)
    assert answer.yield_strength[0] < 0.85 * raw.yield_strength[0]
    assert answer.multiaxial_strength[1].item() == pytest.approx(answer.yield_strength[0].item(), rel=0.02)
    states = np.array([-dyad((0, 1, 0)), dyad((2, 1, 0)), np.eye(6)[5]])
    for values, keys in ((answer, ()), *((basis.sel(statistic=f"{name}_basis"), (name, 100)) for name in "AB")):
        strengths = [*values.yield_strength.values, values.multiaxial_strength.sel(stress_state="shear xy").item()]
        np.testing.assert_allclose(quietly(surface.utilisation, states, *keys) * strengths, 1, rtol=1e-6)
    assert any("one build" in message for message in warnings_of(surface.utilisation, states, "B")[1])
    with pytest.raises(uq.InputError, match="2D"):
        surface.utilisation(STRESS)


@pytest.mark.slow
def test_buckling_caps_compression_but_not_tension(tmp_path, client):
    study = PLANE.replace(
        model=PLANE.model.replace(structure=SQUARE_GRID.replace(thickness=0.08), alpha=0), shape=(50, 50), samples=1
    )
    quietly(uq.run, study, store := tmp_path / "out.zarr", client, device="cpu")
    uncapped, messages = warnings_of(uq.yield_surface, store)
    assert any("slender" in message for message in messages)
    results = (
        quietly(uq.run, study.replace(buckling=True), store, client, device="cpu").isel(sample=0, load=0).compute()
    )
    surface, along = quietly(uq.yield_surface, store), dyad((0, 1, 0))
    assert results.critical_stress < 0.8 * results.yield_strength
    limits = [results.yield_strength.item() * along, -results.critical_stress.item() * along]
    np.testing.assert_allclose(surface.utilisation(limits), 1, rtol=0.01)
    for xx, yy, xy in np.random.default_rng(0).uniform(-1, 0.3, (4, 3)) * [1, 1, 0.05]:
        load, state = uq.History(stress={"xx": [xx], "yy": [yy], "xy": [xy]}), np.array([xx, yy, 0, 0, 0, xy])
        buckles = quietly(uq.buckle, results.phase.values, METAL, load, boundary="periodic").critical_stress.item()
        exact = max(abs(xx) / buckles, uncapped.utilisation(state))
        assert 0.98 * exact < surface.utilisation(state) < 2 * exact
    uq.write_report(store, tmp_path / "report.html")
    assert "section through the mean yield surface" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("element,xx,yy,zz,yz,xz,xy\n7,10,-20,30,4,15,-26\n9,1,2,3,4,5,6", None),
        (
            "Element Label, X, S.S11, S.S22, S.S33, S.S12, S.S13, S.S23, E11\n"
            "7,0,10,-20,30,-26,15,4,0\n9,0,1,2,3,6,5,4,0",
            None,
        ),
        ("\ufeffELEM;SX (MPa);SY;SZ;SXY;SYZ;SXZ\r\n7;10,0;-20;30;-26;4;15\r\n9;1;2;3;6;4;5\r\n;;;;;;", None),
        ("id,S:0,S:1,S:2,S:3,S:4,S:5,Points:0\n7,10,-20,30,-26,4,15,0\n9,1,2,3,6,4,5,0", None),
        ("# id σxx σyy σzz τzx τyx τzy\n7  10 -20 30 15 -26 4\n9 1 2 3 5 6 4", None),
        ("id," + ",".join(f"S:{n}" for n in range(9)) + "\n7,10,-25,15,-27,-20,4,15,4,30\n9,1,6,5,6,2,4,5,4,3", None),
        ("id xx (MPa) yy (MPa) zz yz xz xy\n7 10 -20 30 4 15 -26\n9 1 2 3 4 5 6", None),
        ("id;xx;yy;zz;yz;xz;xy\n;Pa;Pa;Pa;Pa;Pa;Pa\n7;10,000;-20;30;4;15;-26\n9;1;2;3;4;5;6", None),
        ("7,10,-20,30,-26,15,4\n9,1,2,3,6,5,4", "abaqus"),
    ],
)
def test_tables_are_read_by_their_titles(text, order, tmp_path):
    (path := tmp_path / "stress.csv").write_text(text, "utf-8")
    found = read_stresses(str(path), order)
    assert (found.values.tolist(), found.labels, found.kind) == (STRESS.tolist(), ["7", "9"], "element")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.csv", "1,2,3,4,5,6", "order of its components is unknown"),
        ("a.csv", "E11,E22,E33,E12,E13,E23\n1,2,3,4,5,6", "has 0 for xx"),
        ("a.csv", "xx,yy,zz,yz,xz,xy\n1,5,2,3,4,5,6", "too many columns"),
        ("a.csv", "xx,yy,zz,yz,xz,xy\n1,2,3,4,5,nan", "six finite"),
        ("a.csv", ",".join(f"S:{n}" for n in range(7)) + "\n1,2,3,4,5,6,7", "from 0 to 5 or to 8"),
        ("a.csv", "S:0,S:1,S:2,Stress:3,Stress:4,Stress:5\n1,2,3,4,5,6", "one array"),
        ("a.csv", "xx (MPa),yy,zz,yz,xz,xy (ksi)\n1,2,3,4,5,6", "both 'MPa' and 'ksi'"),
        ("a.txt", "Element Label S11 S22 S33 S12 S13 S23 Mises\n7 -300 2 3 4 5 6 99", "no title may contain"),
        ("a.csv", 'xx,yy,zz,yz,xz,xy\n"-1,250",0,0,0,0,0', "thousands separator"),
        ("a.txt", "xx\tyy\tzz\tyz\txz\txy\n-1,250\t0\t0\t0\t0\t0", "thousands separator"),
        ("a.csv", "xx;yy;zz;yz;xz;xy\n-1.250;0,5;0;0;0;0", "thousands separator"),
        ("a.csv", "", "no rows"),
        ("a.dat", "displacements\n1 0 0 0", "EL PRINT"),
        ("a.vtu", "<VTKFile", "damaged"),
    ],
)
def test_a_file_without_clear_stresses_is_refused_before_the_store_is_opened(name, text, words, tmp_path, capsys):
    (tmp_path / name).write_text(text)
    assert main(["check", "missing.zarr", str(tmp_path / name)]) == 2
    assert words in capsys.readouterr().err


def test_the_command_names_the_worst_element_and_the_rows_that_it_cannot_check(store, surface, tmp_path, capsys):
    table = pd.DataFrame(
        1e6 * np.array([STRESS[1], [np.nan] * 6, STRESS[0]]), columns=[f"{name} [Pa]" for name in COMPONENTS]
    )
    table.assign(element=["=1", "12", "13"]).to_csv(path := tmp_path / "stress.csv", index=False)
    assert main(["check", store, str(path), "--scale", "3", "-o", str(tmp_path / "out.csv")]) == 0
    text, found = capsys.readouterr().out, pd.read_csv(tmp_path / "out.csv")
    assert f"element 13, with a utilisation of {3 * surface.utilisation(STRESS[0]):.4g}" in text
    assert "1 of 3 stresses are missing or not finite, first at element 12" in text
    np.testing.assert_allclose(found.utilisation[[2, 0]], 3 * surface.utilisation(STRESS))
    assert found.element[0] == "'=1"


@pytest.mark.parametrize(("unit", "size"), [("gpa", 1e3), ("N/m²", 1e-6), ("kgf/mm^2", None)])
def test_a_stated_unit_is_converted_or_else_warned_of(store, surface, unit, size, tmp_path, capsys):
    titles = f"xx,yy ({unit}),zz,yz,xz,xy"
    np.savetxt(path := tmp_path / "stress.csv", STRESS[:1] / (size or 1), delimiter=",", header=titles, comments="")
    assert main(["check", store, str(path)]) == 0
    text = " ".join("".join(capsys.readouterr()).split())
    assert f"utilisation of {surface.utilisation(STRESS[0]):.4g}" in text
    assert ("They are not converted" in text) == (size is None)


@pytest.mark.parametrize(
    ("data", "columns", "attributes", "worst"),
    [
        ("CellData", [0, 1, 2, 5, 3, 4], "", "element 1,"),
        ("CellData", [0, 5, 4, 5, 1, 3, 4, 3, 2], "", "element 1,"),
        (
            "CellData",
            range(6),
            "".join(f' ComponentName{n}="{name}"' for n, name in enumerate(COMPONENTS)),
            "element 1,",
        ),
        ("PointData", [0, 1, 2, 5, 3, 4], "", "node 1 (in the elements with the indices 0)"),
    ],
)
def test_a_mesh_is_checked_on_its_elements_or_its_nodes(
    store, surface, data, columns, attributes, worst, tmp_path, capsys
):
    def array(name, kind, values, more=""):
        numbers = " ".join(map(str, np.ravel(values)))
        more += f' NumberOfComponents="{np.size(values[0])}"'
        return f'<DataArray Name="{name}" type="{kind}"{more}>{numbers}</DataArray>'

    stress = STRESS[::-1][:, list(columns)]
    cells = array("connectivity", "Int64", [1, 0]) + array("offsets", "Int64", [1, 2]) + array("types", "UInt8", [1, 1])
    (path := tmp_path / "part.vtu").write_text(
        '<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="2" NumberOfCells="2">'
        f"<Points>{array('Points', 'Float64', np.eye(3)[:2])}</Points><Cells>{cells}</Cells>"
        f"<{data}>{array('strain', 'Float64', 0 * stress)}{array('Stress', 'Float64', stress, attributes)}</{data}>"
        "</Piece></UnstructuredGrid></VTKFile>"
    )
    np.testing.assert_allclose(read_stresses(str(path)).values, STRESS[::-1])
    assert main(["check", store, str(path), "-o", str(tmp_path / "out.vtu")]) == 0
    assert f"The worst is {worst}" in capsys.readouterr().out
    assert 'Name="utilisation"' in (tmp_path / "out.vtu").read_text("latin-1")


def numbers_after(keyword, card):
    return np.array(
        re.findall(r"\S+e[+-]\d+", card.read_text().partition(f"\n{keyword}\n")[2].partition("*")[0]), float
    )


def test_the_criteria_of_abaqus_recover_their_own_constants():
    """Both are written here as the manual of Abaqus writes them."""

    def hill(stress, r=(1.0, 1.2, 0.9, 0.7, 1.1, 1.4)):
        (s11, s22, s33, s23, s13, s12), a = stress.T, np.power(r, -2.0)
        f, g, h = (a[1] + a[2] - a[0]) / 2, (a[2] + a[0] - a[1]) / 2, (a[0] + a[1] - a[2]) / 2
        normal = f * (s22 - s33) ** 2 + g * (s33 - s11) ** 2 + h * (s11 - s22) ** 2
        return np.sqrt(normal + 3 * (a[5] * s23**2 + a[4] * s13**2 + a[3] * s12**2) + 1e-12)

    def foam(stress, k=1.3):
        return np.hypot(hill(stress, np.ones(6)), 3 * k / np.sqrt(9 - k**2) * stress[:, :3].mean(axis=1))

    along = dyad((1, 0, 0))
    assert fitted_criteria(hill, np.eye(6), along)["hill"].criterion.ratios == pytest.approx(
        (1, 1.2, 0.9, 0.7, 1.1, 1.4), rel=1e-4
    )
    assert fitted_criteria(foam, np.eye(6), along)["foam"].criterion.strength_ratio == pytest.approx(1.3, rel=1e-4)


def test_a_card_for_abaqus_has_the_best_criterion_and_states_its_misfit(store, surface, tmp_path):
    export = ["export", store, "-o", str(card := tmp_path / "card.inp"), "--hardening", "--program", "abaqus"]
    results = uq.open_results(store).isel(sample=0, load=0).compute()
    assert main(export) == 0
    text = " ".join(card.read_text().replace("**", "").split())
    best, *others = map(float, re.search(r"surface is (\S+) %.*?against (\S+) %.*?and (\S+) %", text).groups())
    assert (best < min(others), "has not been read by Abaqus" in text) == (True, True)
    assert numbers_after("*ELASTIC, TYPE=ISOTROPIC", card)[0] == pytest.approx(results.young_modulus.item(), rel=0.01)
    flow, plastic = numbers_after("*CRUSHABLE FOAM HARDENING", card).reshape(-1, 2).T
    assert np.interp(0.002, plastic, flow) == pytest.approx(results.yield_strength.item(), rel=0.01)
    assert main([*export, "--criterion", "hill"]) == 0
    assert numbers_after("*POTENTIAL", card)[2] == pytest.approx(1)


def test_a_table_of_results_keeps_one_row_for_each_sample_and_load(store, tmp_path):
    assert main(["export", store, "-o", str(tmp_path / "table.csv")]) == 0
    assert len(pd.read_csv(tmp_path / "table.csv")["multiaxial_strength_hydrostatic"]) == 1
