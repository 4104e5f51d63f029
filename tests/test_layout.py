"""The rules of docs/explanation/architecture.md, and that its recipes are as short as it says."""

import ast
import re
from typing import Annotated

import numpy as np
import pandas as pd
import pytest

import uqengine as uq
from cases import POROUS, ROCK, ROOT, small_study
from uqengine import variables
from uqengine.analyses.load_path import LOAD_PATH
from uqengine.calibration.loss import Target, loss_and_gradient
from uqengine.cli import main
from uqengine.definition import OnResume
from uqengine.mechanics.solver.results import PathResponse
from uqengine.microstructure.descriptors import DESCRIPTORS
from uqengine.microstructure.descriptors.base import Descriptor, Phase
from uqengine.resources import select_device
from uqengine.studies.diagnostics import DIAGNOSTICS
from uqengine.studies.planning.identity import differences
from uqengine.voxels.grid import Grid

SOURCES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in sorted((ROOT / "uqengine").rglob("*.py"))}
LAYERS = [
    {"cli"},
    {"report"},
    {"export"},
    {"parts"},
    {"studies"},
    {"calibration", "design", "alignment"},
    {"optimisation"},
    {"statistics"},
    {"store"},
    {"analyses"},
    {"microstructure", "mechanics", "scans", "cluster"},
    {"experiments"},
]
OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_determine_datatype", "_current_frames"}
STUDY = small_study(materials=POROUS, loads=[uq.Uniaxial(steps=10)], samples=2)


def rank(folder):
    return next((number for number, layer in enumerate(LAYERS) if folder in layer), len(LAYERS))


def test_imports_run_one_way():
    backwards = []
    for path, tree in SOURCES.items():
        own = path.relative_to(ROOT).parts[1]
        imported = (node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
        for other in (module.split(".")[1] for module in imported if module.startswith("uqengine.")):
            if own not in (other, "__main__.py") and rank(other) < len(LAYERS) and rank(other) <= rank(own):
                backwards.append(f"{path.name} imports {other}")
    assert backwards == []


def test_a_private_member_is_used_only_in_the_module_that_defines_it():
    foreign = []
    for path, tree in SOURCES.items():
        members = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        defined = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        defined |= {node.attr for node in members if isinstance(node.ctx, ast.Store)} | OF_LIBRARIES
        for node in members:
            is_private = node.attr.startswith("_") and not node.attr.endswith("__")
            if is_private and node.attr not in defined and ast.unparse(node.value) not in ("self", "cls", "super()"):
                foreign.append(f"{path.name}: {ast.unparse(node)}")
    assert foreign == []


def test_no_folder_is_crowded():
    folders = [folder for top in ("uqengine", "kernels") for folder in (ROOT / top).rglob("") if folder.is_dir()]
    counts = {folder: sum(path.is_file() for path in folder.iterdir()) for folder in folders}
    assert [folder for folder, count in counts.items() if count > 17 and folder.name != "__pycache__"] == []


def test_only_the_analyses_and_the_keys_of_a_study_name_an_optional_analysis():
    general = {
        path: path.read_text("utf-8")
        for path in SOURCES
        if {"studies", "store", "statistics", "report"} & {*path.parts}
    }
    pattern = re.compile("buckl|hot_spot|critical_stress|conduct(ion|ivity)")
    assert [path.name for path, text in general.items() if pattern.search(text)] == ["study.py"]


def test_a_stored_quantity_takes_its_row_and_the_line_that_computes_it(tmp_path, monkeypatch, capsys):
    row = variables.Quantity("work done per volume", variables.STRESS, headline=True, may_be_nan=True, prefix="")
    monkeypatch.setitem(LOAD_PATH.outputs, "work", row)
    work = property(lambda self: np.trapezoid([0, *self.stress], [0, *self.strain]))
    monkeypatch.setattr(PathResponse, "work", work, raising=False)

    results = uq.run(STUDY.replace(report={"limits": {"work": 1}}), store := tmp_path / "out.zarr", device="cpu")
    alone = uq.deform(results.phase[1], POROUS, STUDY.loads[0], boundary="periodic", device="cpu")
    assert (results.work.dims, results.work.units) == (("sample", "load"), variables.STRESS)
    assert results.work.values[1, 0] == pytest.approx(float(alone.work))
    assert uq.summarize(results).work.sel(statistic="count") == 2
    assert main(["export", str(store), "-o", str(tmp_path / "table.csv")]) == 0
    assert pd.read_csv(tmp_path / "table.csv").work.notnull().all()
    uq.write_report(store, tmp_path / "report.html")
    assert "Scatter from sample to sample: work" in (tmp_path / "report.html").read_text(encoding="utf-8")


class RunsOfThree(Descriptor):
    """The chance that three voxels in a row are all solid."""

    name = "runs_of_three"

    def value(self, phase):
        shares = phase.device.to_host(phase.shares)
        return np.mean(shares * np.roll(shares, 1, 2) * np.roll(shares, 2, 2), keepdims=True)

    def adjoint(self, phase, weight):
        shares = phase.device.to_host(phase.shares)
        slopes = sum(np.roll(shares, a, 2) * np.roll(shares, b, 2) for a, b in ((1, 2), (-1, 1), (-2, -1)))
        phase.add(phase.device.to_device(weight * slopes / shares.size, shares.dtype))


@pytest.fixture
def appended():
    lists = []
    yield lambda to, entry: (to.append(entry), lists.append(to))
    for each in lists:
        each.pop()


def test_a_descriptor_takes_a_class_and_a_line(appended, device):
    grid, chosen, scan = Grid.of((6, 7, 8)), select_device(device), uq.sample(ROCK, (6, 7, 8), 5, device="cpu")

    def loss(level):
        target = Target.of([scan.values], [1], grid, select_device("cpu"), np.float64).on(chosen)
        return loss_and_gradient(ROCK.replace(level=level), ["level"], (1, 2), 0.1, target, chosen)

    without, _ = loss(0.1)
    appended(DESCRIPTORS, RunsOfThree())
    found, gradient = loss(0.1)
    assert abs(found - without) > 0.01
    assert gradient["level"] == pytest.approx((loss(0.1 + 1e-6)[0] - loss(0.1 - 1e-6)[0]) / 2e-6, rel=1e-5)
    assert 0 < uq.describe(scan, device=device).runs_of_three < float(scan.mean())


@pytest.mark.parametrize("descriptor", DESCRIPTORS, ids=lambda each: each.name)
def test_a_fused_misfit_is_what_value_and_adjoint_give(descriptor, device):
    grid, chosen, fields = Grid.of((5, 6, 8)), select_device(device), np.random.default_rng(0).random((3, 5, 6, 8))
    aim = descriptor.aim(descriptor.value(Phase.of(fields[0], grid, chosen, np.float64)), grid).on(chosen)
    fused, plain = ([Phase.of(field, grid, chosen, np.float64) for field in fields[1:]] for _ in range(2))
    plainly = Descriptor.weighted(descriptor, plain[0], aim)
    np.testing.assert_allclose(*map(chosen.to_host, (descriptor.weighted(fused[0], aim), plainly)), rtol=1e-5)
    assert descriptor.misfit(fused, aim) == pytest.approx(Descriptor.misfit(descriptor, plain, aim))
    np.testing.assert_allclose(*(chosen.to_host(pair[1].gradient) for pair in (fused, plain)), atol=1e-12)


def test_a_warning_takes_a_function_and_a_line(appended, tmp_path, capsys):
    appended(DIAGNOSTICS, lambda findings: [f"Only {findings.results.sizes['sample']} samples."])
    with pytest.warns(uq.ResultWarning, match="Only 2 samples"):
        uq.run(STUDY, store := tmp_path / "out.zarr", device="cpu")
    main(["status", str(store)])
    uq.write_report(store, tmp_path / "report.html")
    assert "warning: Only 2 samples." in capsys.readouterr().out
    assert "Only 2 samples." in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_setting_says_beside_its_definition_whether_it_may_change():
    class Later(uq.Study):
        remark: Annotated[str, OnResume.MAY_CHANGE] = ""
        damping: float = 0

    first = Later(**dict(STUDY))
    stored = {"study": first.model_dump_json(), "scan_checksums": []}
    assert differences(stored, first.replace(remark="new"), []) == []
    assert differences(stored, first.replace(damping=1), []) == ["damping is 0.0 there and 1.0 here"]
