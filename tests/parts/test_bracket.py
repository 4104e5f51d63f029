"""The example of docs/tutorials/bracket.md, on a coarser grid: from a coupon's scan to the margin of a bracket."""

import re
import runpy
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import tifffile

import uqengine as uq
from cases import ROOT, Coupon, warnings_of
from mechanics.test_card import needs_calculix
from uqengine.cli import main
from uqengine.parts.stress_files import read_stresses

EXAMPLE = ROOT / "examples" / "bracket"


@pytest.mark.slow
@needs_calculix
def test_a_coupon_gives_the_margin_of_a_bracket(tmp_path, client, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    coupon = Coupon("octet", n=2, diameter=0.6 / 4, plate=0.25, seed=1)
    tifffile.imwrite("synthetic_coupon.tif", coupon.scan(pitch=25, air=9, blur=0.6, cupping=0.1).T)
    text = (EXAMPLE / "study.toml").read_text("utf-8").replace("spacing = 0.08", "spacing = 0.16")
    (tmp_path / "study.toml").write_text(text, "utf-8")
    study = uq.read_study("study.toml").replace(shape=14, resolution=None, baselines=False, budget=False)
    warnings_of(uq.run, study, "lattice.zarr", client, device="cpu")
    assert main(["export", "lattice.zarr", "-o", "card.inp"]) == 0
    bracket = runpy.run_path(str(EXAMPLE / "bracket.py"))
    (tmp_path / "bracket.inp").write_text(bracket["deck"]())
    subprocess.run([shutil.which("ccx"), "bracket"], capture_output=True, check=True, timeout=300)

    def margin(*flags):
        capsys.readouterr()
        assert main(["check", "lattice.zarr", "bracket.dat", "-o", "found.csv", *flags]) == 0
        return float(re.search(r"margin of safety is (\S+):", capsys.readouterr().out)[1])

    assert 0 < margin("--basis", "B") < margin()
    found, stress = pd.read_csv("found.csv"), read_stresses("bracket.dat").values
    nodes, elements = bracket["mesh"]()
    x, _, z = nodes.reshape(-1, 3)[elements[found.element - 1] - 1].mean(axis=1).T
    worst = found.utilisation.idxmax()
    assert np.hypot(x[worst], z[worst]) < bracket["INNER_RADIUS"] + bracket["ELEMENT_SIZE"]  # Inside the bend.

    # Beam theory gives the stress in the middle of the upright leg, and the shear force in the arm.
    force, depth, area = bracket["FORCE"], bracket["DEPTH"], bracket["DEPTH"] * bracket["WIDTH"]
    middle = bracket["INNER_RADIUS"] + depth / 2
    fibre = (abs(z - 17) < 2) & (x > -bracket["INNER_RADIUS"] - bracket["ELEMENT_SIZE"])
    expected = force / area * (1 + 12 * (bracket["ARM"] + middle) * (x[fibre].mean() + middle) / depth**2)
    answer = warnings_of(uq.error_budget, "lattice.zarr")[0].sel(source="total", statistic="estimate")
    assert found.utilisation[fibre].mean() == pytest.approx(expected / answer.yield_strength.item(), rel=0.1)
    assert abs(stress[abs(x - 25) < 10, 4].mean()) == pytest.approx(force / area, rel=0.02)


def test_the_tutorial_shows_the_examples_own_study():
    study = (EXAMPLE / "study.toml").read_text("utf-8").partition("\n")[2]
    assert study in (ROOT / "docs" / "tutorials" / "bracket.md").read_text("utf-8")
