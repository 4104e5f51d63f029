import shutil
import subprocess

import numpy as np
import pytest

import uqengine as uq
from cases import isotropic_stiffness
from uqengine.cli import main
from uqengine.export.card import hardening_table, write_card
from uqengine.export.orthotropy import is_orthotropic
from uqengine.mechanics.voigt import COMPONENTS, dyad

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is absent: install calculix-ccx")
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
ISOTROPIC = isotropic_stiffness(200e3 * 0.3 / 1.3 / 0.4, 200e3 / 2.6)
ROOT = np.random.default_rng(0).normal(size=(6, 6))
TRICLINIC = ISOTROPIC + 1e4 * ROOT @ ROOT.T
ORTHOTROPIC = ISOTROPIC + np.diag([0, 30e3, 70e3, -40e3, -20e3, 10e3]) + 9e3 * np.pad([[0, 1], [1, 0]], (0, 4))
CURVE = [(0, 100), (0.0002, 150), (0.002, 200), (0.005, 215), (0.012, 230)]


def pulled(folder, stress, direction=(1, 0, 0)):
    """The Voigt strain that CalculiX finds in a cube of card.inp, under this uniaxial stress."""
    unit = np.array(direction) / np.linalg.norm(direction)
    forces = (CORNERS - 0.5) @ np.outer(unit, unit) * stress / 2
    deck = [
        "*NODE",
        *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(CORNERS, start=1)),
        "*ELEMENT, TYPE=C3D8, ELSET=ALL\n1, 1, 2, 3, 4, 5, 6, 7, 8\n*INCLUDE, INPUT=card.inp",
        "*SOLID SECTION, ELSET=ALL, MATERIAL=UQENGINE, ORIENTATION=UQENGINE",
        "*BOUNDARY\n1, 1, 3\n2, 2, 3\n4, 3, 3\n*STEP\n*STATIC\n0.1, 1, 1e-5, 0.1\n*CLOAD",
        *(f"{n + 1}, {axis + 1}, {force:.10g}" for (n, axis), force in np.ndenumerate(forces)),
        "*EL PRINT, ELSET=ALL, GLOBAL=YES\nE\n*END STEP\n",
    ]
    (folder / "cube.inp").write_text("\n".join(deck))
    run = subprocess.run(["ccx", "cube"], cwd=folder, capture_output=True, text=True, timeout=60)
    assert "*ERROR" not in run.stdout, run.stdout
    xx, yy, zz, xy, xz, yz = map(float, (folder / "cube.dat").read_text().split()[-6:])
    return np.array([xx, yy, zz, 2 * yz, 2 * xz, 2 * xy])


@needs_calculix
@pytest.mark.parametrize("stiffness", [ISOTROPIC, ORTHOTROPIC, TRICLINIC])
def test_calculix_returns_the_modulus_and_every_coupling(stiffness, tmp_path):
    write_card(stiffness, tmp_path / "card.inp", density=4.4e-9, comments=["Prüfung\n*STEP\r*END STEP\x85*x" * 20])
    strain = pulled(tmp_path, 1.0)
    assert 1 / strain[0] == pytest.approx(float(uq.young_modulus(stiffness, (1, 0, 0))), rel=1e-5)
    np.testing.assert_allclose(strain, np.linalg.inv(stiffness)[0], rtol=1e-4, atol=1e-11)


@needs_calculix
@pytest.mark.parametrize("direction", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 2, 3)])
def test_calculix_returns_the_modulus_and_the_yield_strength(direction, tmp_path):
    write_card(ORTHOTROPIC, tmp_path / "card.inp", 1e-9, CURVE, program="calculix")
    modulus = float(uq.young_modulus(ORTHOTROPIC, direction))
    for stress, plastic in ((1, 0), (-200, -0.002), (230, 0.012)):
        found = pulled(tmp_path, stress, direction) @ dyad(direction)
        assert found == pytest.approx(stress / modulus + plastic, rel=0.005)


@needs_calculix
def test_the_orientation_turns_the_material(tmp_path):
    write_card(ORTHOTROPIC, card := tmp_path / "card.inp")
    card.write_text(card.read_text().replace("1., 0., 0., 0., 1., 0.", "0., 1., 0., 0., 0., 1."))
    assert 1 / pulled(tmp_path, 1.0)[0] == pytest.approx(float(uq.young_modulus(ORTHOTROPIC, (0, 0, 1))), rel=1e-5)


def test_only_abaqus_takes_hardening_with_real_couplings(tmp_path):
    with pytest.raises(uq.InputError, match="only with orthotropic"):
        write_card(TRICLINIC, card := tmp_path / "card.inp", hardening=CURVE, program="calculix")
    write_card(TRICLINIC, card := tmp_path / "card.inp", hardening=CURVE)
    assert "for Abaqus only" in card.read_text()
    write_card(ORTHOTROPIC, card, hardening=CURVE, program="abaqus")
    points = np.loadtxt(card.read_text().partition("*PLASTIC\n")[2].splitlines(), delimiter=",")
    np.testing.assert_allclose(points[:, ::-1], CURVE)


@pytest.mark.parametrize("samples", [2, 5, 30])
def test_couplings_count_only_beyond_their_uncertainty(samples):
    noise = np.random.default_rng(1).normal(size=(500, samples, 6, 6))
    studies = ORTHOTROPIC + 2e3 * (noise + noise.swapaxes(-1, -2))
    assert np.mean([is_orthotropic(study) for study in studies]) >= 0.93
    assert not any(is_orthotropic(study + TRICLINIC - ISOTROPIC) for study in studies)


def test_a_nastran_card_has_its_constants_in_the_order_of_mat9(tmp_path):
    write_card(TRICLINIC, card := tmp_path / "card.bdf", density=4.4e-9, comments=["a\nENDDATA " * 30])
    lines = card.read_text("ascii").splitlines()
    entry = [line for line in lines if line[0] != "$"]
    assert (max(map(len, lines)), [line[:8].strip() for line in entry]) == (72, ["MAT9*", *"*****"])
    number, *constants, density = (float(line[at : at + 16]) for line in entry for at in range(8, len(line), 16))
    order = [COMPONENTS.index(name) for name in ("xx", "yy", "zz", "xy", "yz", "xz")]
    assert constants == pytest.approx([TRICLINIC[order[i], order[j]] for i in range(6) for j in range(i, 6)])
    assert (number, density) == (1, 4.4e-9)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "card.bdf", "--hardening"], "--hardening is for a card"),
        (["-o", "table.csv", "--quantile", "0.1"], "--quantile is for a card"),
        (["-o", "card.inp", "--quantile", "nan"], "between 0 and 1"),
        (["-o", "nowhere/card.inp"], "folder does not exist"),
        (["-o", "card.txt"], "should end in .csv"),
    ],
)
def test_export_checks_its_arguments_before_it_opens_the_store(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["export", "missing.zarr", *arguments]) == 2
    assert words in capsys.readouterr().err


def test_no_text_becomes_a_keyword(tmp_path):
    write_card(ISOTROPIC, path := tmp_path / "card.inp", 1.0, [(0, 1)], comments=["a\n*STEP\u2028*NODE " * 30])
    keywords = [line for line in path.read_text("ascii").splitlines() if line[0] == "*" != line[1]]
    assert keywords == [
        "*ORIENTATION, NAME=UQENGINE",
        "*MATERIAL, NAME=UQENGINE",
        "*ELASTIC, TYPE=ORTHO",
        "*DENSITY",
        "*PLASTIC",
    ]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": "a\n*STEP"}, "name is a letter"),
        ({"stiffness": np.diag([0.0, 1, 1, 1, 1, 1])}, "no stiffness"),
        ({"stiffness": ISOTROPIC * np.nan}, "no entry missing"),
        ({"density": -1}, "density"),
        ({"hardening": [(0.1, 5)]}, "rise from 0"),
    ],
)
def test_a_card_that_cannot_work_is_refused(change, words, tmp_path):
    with pytest.raises(uq.InputError, match=words):
        write_card(**{"stiffness": ISOTROPIC, "path": tmp_path / "card.inp"} | change)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_hardening_table_gives_its_curve_back(sign):
    strain = np.linspace(0.0004, 0.02, 50)
    stress = 300 * np.tanh(strain / 0.004) + 500 * strain
    plastic, flow = np.array(hardening_table(sign * strain, sign * stress, 75_500)).T
    np.testing.assert_allclose(np.interp(strain, plastic + flow / 75_500, flow), stress, rtol=0.005)
    assert plastic[0] == 0
    assert len(plastic) < 20


@pytest.mark.parametrize(
    ("strain", "stress", "words"),
    [
        ([0.01, 0.02], [1, 2], "stays elastic"),
        ([0.02, 0.04], [1, 1.1], "first step"),
        ([0.01, 0.03, 0.02], [1, 2, 1], "not a cycle"),
        ([0.01, 0.02], [1, np.nan], "did not converge"),
    ],
)
def test_a_curve_that_holds_no_hardening_is_refused(strain, stress, words):
    with pytest.raises(uq.InputError, match=words):
        hardening_table(strain, stress, 100)
