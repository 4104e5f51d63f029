import re
import shutil
import subprocess

import numpy as np
import pytest

import uqengine as uq
from cases import isotropic_stiffness
from uqengine.export.card import hardening_table, write_card

needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is absent: install calculix-ccx")
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])
ISOTROPIC = isotropic_stiffness(200e3 * 0.3 / 1.3 / 0.4, 200e3 / 2.6)
ROOT = np.random.default_rng(0).normal(size=(6, 6))
TRICLINIC = ISOTROPIC + 1e4 * ROOT @ ROOT.T


def pulled(folder, stress):
    """The Voigt strain that CalculiX finds in a cube of card.inp, under this stress along x."""
    deck = [
        "*NODE",
        *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(CORNERS, start=1)),
        "*ELEMENT, TYPE=C3D8, ELSET=ALL\n1, 1, 2, 3, 4, 5, 6, 7, 8\n*INCLUDE, INPUT=card.inp",
        "*SOLID SECTION, ELSET=ALL, MATERIAL=UQENGINE\n*BOUNDARY\n1, 1, 3\n2, 2, 3\n4, 3, 3\n*STEP\n*STATIC\n*CLOAD",
        *(f"{n}, 1, {(x - 0.5) * stress / 2}" for n, x in enumerate(CORNERS[:, 0], start=1)),
        "*EL PRINT, ELSET=ALL\nE\n*END STEP\n",
    ]
    (folder / "cube.inp").write_text("\n".join(deck))
    run = subprocess.run(["ccx", "cube"], cwd=folder, capture_output=True, text=True, timeout=60)
    assert "*ERROR" not in run.stdout, run.stdout
    xx, yy, zz, xy, xz, yz = map(float, (folder / "cube.dat").read_text().split()[-6:])
    return np.array([xx, yy, zz, 2 * yz, 2 * xz, 2 * xy])


@needs_calculix
@pytest.mark.parametrize("stiffness", [ISOTROPIC, TRICLINIC])
def test_calculix_returns_the_modulus_and_every_coupling(stiffness, tmp_path):
    write_card(stiffness, tmp_path / "card.inp", density=4.4e-9, comments=["Prüfung\n*STEP\r*END STEP\x85*x" * 20])
    strain = pulled(tmp_path, 1.0)
    assert 1 / strain[0] == pytest.approx(float(uq.young_modulus(stiffness, (1, 0, 0))), rel=1e-5)
    np.testing.assert_allclose(strain, np.linalg.inv(stiffness)[0], rtol=1e-4, atol=1e-11)


@needs_calculix
def test_calculix_follows_the_hardening(tmp_path):
    """CalculiX has no plasticity for TYPE=ANISO, so the same stiffness goes in as isotropic."""
    write_card(ISOTROPIC, card := tmp_path / "card.inp", hardening=[(0, 100), (0.001, 150), (0.003, 200)])
    card.write_text(re.sub(r"TYPE=ANISO\n[^*]*", "TYPE=ISO\n200e3, 0.3\n", card.read_text()))
    assert pulled(tmp_path, 175)[0] == pytest.approx(175 / 200e3 + 0.002, rel=0.01)


def test_no_text_becomes_a_keyword(tmp_path):
    write_card(ISOTROPIC, path := tmp_path / "card.inp", 1.0, [(0, 1)], comments=["a\n*STEP\u2028*NODE " * 30])
    keywords = [line for line in path.read_text("ascii").splitlines() if line[0] == "*" != line[1]]
    assert keywords == ["*MATERIAL, NAME=UQENGINE", "*ELASTIC, TYPE=ANISO", "*DENSITY", "*PLASTIC"]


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
