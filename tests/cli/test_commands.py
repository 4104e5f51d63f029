import queue
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import uqengine as uq
from cases import DATA, MATERIALS, ROCK
from uqengine.cli import display, main
from uqengine.cli.progress import show_progress

STUDY = (DATA / "format-1.toml").read_text()


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)

    def command(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return command


def test_an_image_without_a_voxel_size_gets_the_studys(command, tmp_path):
    (tmp_path / "study.toml").write_text("spacing = [1, 3, 2]\n" + STUDY)
    for image in ("bare.npy", "sized.vti"):
        command("sample", "study.toml", "-o", image)
        assert command("solve", "study.toml", image, "-o", f"{image}.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("bare.npy.csv").stress, pd.read_csv("sized.vti.csv").stress, rtol=1e-5)


@pytest.mark.parametrize("arguments", [["-o", "a.csv", "--sample", "0"], ["-o", "a.tif", "--curves"]])
def test_export_refuses_a_flag_that_it_would_ignore(command, arguments):
    status, _, error = command("export", "out.zarr", *arguments)
    assert (status, f"{arguments[2]} is for" in error) == (2, True)


def test_a_log_shows_the_progress_of_samples_and_of_comparisons(client, tmp_path, monkeypatch):
    study, lines = uq.read_study(DATA / "format-1.toml"), queue.Queue()
    job = uq.submit(study, tmp_path / "out.zarr", client=client)
    with pytest.warns(uq.ResultWarning):  # Its samples are toys.
        job.result()

    def done_once_logged():
        yield False
        for _ in range(lines.qsize() + 1):  # These may be from before the bars were set.
            lines.get(timeout=60)
        assert lines.get(timeout=60) == "so far: solving comparisons 3 of 3; solving 9 of 9"
        yield True

    monkeypatch.setattr(display, "_LOG_SECONDS", 0.01)
    monkeypatch.setattr(display, "say", lines.put)
    monkeypatch.setattr(job, "done", done_once_logged().__next__)
    show_progress(job, study)


def test_run_status_and_export(command, client, tmp_path):
    status, out, _ = command("run", "study.toml", "-o", "[red]out.zarr", "--scheduler", client.scheduler.address)
    stages = [line.split()[1] for line in out.splitlines() if line.startswith("stage: ")]
    assert stages == ["checking", "starting", "solving", "computing"]
    results = uq.open_results("[red]out.zarr").compute()
    row = re.search(r"Elastic modulus +along (?:x|\[.*?\]) +(\S+) +(\S+)", out.partition("Raw samples.")[2])
    modulus = results.young_modulus[:, 0]
    assert status == 0
    assert "[red]out.zarr" in out
    assert [float(row[1]), float(row[2])] == pytest.approx(
        [float(modulus.mean()), float(modulus.std(ddof=1))], rel=5e-3
    )
    status, out, _ = command("status", "[red]out.zarr")
    assert status == 0
    assert re.match(r"6 of 6 load paths done on \w+, 0 failed, 0 not run\n3 of 3 stiffnesses done .*\n", out)

    assert command("export", "[red]out.zarr", "-o", "all.csv", "--curves")[0] == 0
    table = pd.read_csv("all.csv")
    np.testing.assert_allclose(table.stress, results.stress.values.ravel())
    assert set(table.status) == {"done"}
    assert (
        command("export", "[red]out.zarr", "-o", "p.npy", "--field", "plastic_strain", "--sample", 2, "--load", 1)[0]
        == 0
    )
    np.testing.assert_array_equal(np.load("p.npy"), results.plastic_strain[2, 1])


def test_a_sweep_is_printed_and_exported_by_point(command, client, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + "[sweep]\nlevel = [0.5, 0.9]\n[variation]\nlength = 0.1")
    status, out, _ = command("run", "study.toml", "-o", "out.zarr", "--scheduler", client.scheduler.address)
    results = uq.open_results("out.zarr").sel(level=0.9)
    assert status == 0
    assert re.search(rf"\[1 1 0\], level = 0.9 +{float(results.young_modulus[:, 0].mean()):.4g} ", out)
    status, _, err = command("export", "out.zarr", "-o", "p.npy")
    assert (status, "level has 0.5, 0.9" in err) == (2, True)
    assert command("export", "out.zarr", "-o", "p.npy", "--at", "level=0.9")[0] == 0
    np.testing.assert_array_equal(np.load("p.npy"), results.phase[0])
    assert command("export", "out.zarr", "-o", "all.csv")[0] == 0
    assert set(pd.read_csv("all.csv").level) == {0.5, 0.9}


def test_a_compression_counts_by_size(command, client, tmp_path):
    text = STUDY[: STUDY.index("[[loads]]")] + '[[loads]]\nkind = "uniaxial"\nstrain = -0.02\nsteps = 16\n'
    (tmp_path / "study.toml").write_text(text + "[resolution]\nsamples = 2\n[report.limits]\nfinal_stress = 1e-5")
    _, out, _ = command("run", "study.toml", "-o", "out.zarr", "--scheduler", client.scheduler.address)
    assert re.search(r"Final stress .* 0 of 3 ", out)
    table = out[out.index("Mesh convergence.") :]
    signs = [re.search(rf"{name}.*?([+-])[\d.]+ %", table)[1] for name in ("Yield strength", "Final stress")]
    assert signs[0] == signs[1]  # On the coarser grid: of the yield strength, a size, and the final stress.


def test_failed_solves_give_status_1_and_their_reason(command, client, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY + "[solver]\nmax_iterations = 2")
    for arguments in (
        ("run", "study.toml", "-o", "out.zarr", "--scheduler", client.scheduler.address),
        ("status", "out.zarr"),
    ):
        status, out, _ = command(*arguments)
        assert status == 1
        assert "failed: sample 0, load [1 1 0]: step 1 did not converge" in out


def test_sample_inspect_and_solve(command):
    assert command("sample", "study.toml", "-o", "a.tif", "--shape", "12,10,9", "--seed", 3)[0] == 0
    phase = uq.sample(ROCK.replace(length=0.2), (12, 10, 9), 3)
    status, out, _ = command("inspect", "a.tif", "--picture", "a.png")
    assert status == 0
    assert f"solid fraction  {float(phase.mean()):.4f}" in out
    assert "x: yes, y: yes, z: yes" in out
    with Image.open("a.png") as picture:
        assert picture.width > 3 * picture.height

    status, out, _ = command("solve", "study.toml", "a.tif", "-o", "curves.csv")
    expected = uq.deform(phase, MATERIALS, uq.Uniaxial(direction=(1, 1, 0), steps=3)).stress
    assert status == 0
    np.testing.assert_allclose(pd.read_csv("curves.csv").stress[:3], expected, rtol=1e-3)
    assert "stiffness" in out


def test_solve_keeps_the_labels_that_the_materials_name(command, tmp_path):
    np.save("a.npy", np.where(np.indices((4, 4, 4))[1] < 1, 87, 182))
    (tmp_path / "m.toml").write_text(
        '[materials]\n87 = {kind="elastic", young=4, poisson=0}\n182 = {kind="elastic", young=8, poisson=0}'
    )
    assert command("solve", "m.toml", "a.npy", "-o", "c.csv")[0] == 0
    assert pd.read_csv("c.csv").stiffness_xx_xx[0] == pytest.approx(7, rel=1e-4)


def test_calibrate_jointly_and_cell_by_cell(command, client, tmp_path):
    np.save("wide.npy", uq.sample(ROCK.replace(length=0.025), (96, 48), 1, device="cpu"))
    (tmp_path / "study.toml").write_text(
        STUDY.replace("length = 0.2", "length = 0.06") + '[calibration]\nscans = ["wide.npy"]\ntolerance = 5e-3'
    )
    common = (
        "calibrate",
        "study.toml",
        "--cells",
        "2,1",
        "--spacing",
        10,
        "--unit",
        "µm",
        "--scheduler",
        client.scheduler.address,
    )
    status, out, _ = command(*common, "-o", "fitted.toml")
    fitted = uq.read_study("fitted.toml")
    assert (status, fitted.calibration) == (0, None)
    assert fitted.model.noise.length == pytest.approx(0.05, rel=0.2)
    assert f"({480 * fitted.model.noise.length:.4g} µm)" in out
    status, out, _ = command(*common, "--each", "-o", "history.csv")
    assert (status, set(pd.read_csv("history.csv").fit)) == (0, {1, 2})
    assert all(title in out for title in ("scan 1", "scan 2", "deviation"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "study.toml: no such file"),
        (STUDY + '[calibration]\nscans = ["gone.tif"]', "gone.tif: no such file"),
        (STUDY + '[calibration]\nscans = ["flat.npy"]', "only one phase"),
        (STUDY + "resolution = true", "move it above the first [table]"),
        ("colour = 1\n" + STUDY, "colour: unknown key"),
        (STUDY.replace("poisson = 0.3", "poisson = 0.5"), "Poisson's ratio"),
        (STUDY.replace("\n0 = {", "\n2 = {"), "label 0 has no material"),
        (STUDY.replace("[6, 5, 4]", "100000"), "needs about"),
    ],
    ids=lambda value: value[-20:] if value else "",
)
def test_bad_input_gets_one_line_status_2_and_nothing_written(command, tmp_path, text, cause, monkeypatch):
    monkeypatch.setattr(display, "_CHECK_SECONDS", 600)  # However busy the machine is.
    np.save("flat.npy", np.ones((4, 4, 4)))
    (tmp_path / "study.toml").write_text(text) if text else (tmp_path / "study.toml").unlink()
    status, out, err = command("run", "study.toml", "-o", "out.zarr", "--device", "cpu")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(
    "line",
    ["run study.toml", "frobnicate", "sample study.toml -o a.gif", "status nothing.zarr", "inspect a.tif --bin two"],
)
def test_bad_arguments_get_one_line_and_status_2(command, line):
    status, _, err = command(*line.split())
    assert (status, err.count("\n")) == (2, 1)


@pytest.mark.slow
def test_the_installed_command_starts_its_own_workers(tmp_path):
    program = shutil.which("uqengine", path=sys.prefix + "/bin") or "uqengine"
    arguments = [program, "run", DATA / "format-1.toml", "-o", "out.zarr", "--workers", "2"]
    outcome = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert "6 of 6 load paths done" in outcome.stdout


def test_help_loads_no_heavy_library():
    script = "import sys; from uqengine.cli import main; main(['--help']); assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_doctor(command):
    status, out, _ = command("doctor")
    assert status == 0
    assert all(word in out for word in ("GPU", "FFT", "numba", "ok"))


POROUS_FILE = """
[materials]
1 = { kind = "elastic", young = 200, poisson = 0 }
0 = { kind = "void" }

[[loads]]
kind = "uniaxial"
direction = [0, 0, 1]
steps = 1
"""


def test_solve_says_when_nothing_carries_load_and_takes_platens(command, tmp_path):
    (tmp_path / "porous.toml").write_text(POROUS_FILE)
    np.save("block.npy", np.pad(np.ones((10, 10, 12), "uint8"), 3))
    status, out, _ = command("solve", "porous.toml", "block.npy")
    assert (status, "Boundary: periodic" in out, "warning: [0 0 1]: the solid has no load path" in out) == (
        0,
        True,
        True,
    )
    assert re.search(r"\[0 0 1\] +0 +0 +0\b", out)
    _, out, _ = command("solve", "porous.toml", "block.npy", "--boundary", "platens", "--spacing", "2", "-o", "a.csv")
    assert re.search(r"\[0 0 1\] +200 +- +2 +400 +24\b", out)
    assert pd.read_csv("a.csv").boundary.tolist() == ["platens"]
    assert command("solve", "porous.toml", "block.npy", "--boundary", "platens", "--stiffness")[0] == 2


def test_a_grey_scan_is_weighed_and_solved_with_its_shares(command, tmp_path):
    (tmp_path / "porous.toml").write_text(POROUS_FILE)
    x, y, _ = np.indices((32, 32, 8)) - 15.5
    noise = np.random.default_rng(0).normal(20, 3, (32, 32, 1))  # The same in each slice, so that the rod is a prism.
    np.save("rod.npy", 200 * np.clip(10.5 - np.hypot(x, y), 0, 1) + noise)
    _, out, _ = command("solve", "porous.toml", "rod.npy", "--partial-volume", "--solid-fraction", "0.25")
    assert float(re.search(r"\[0 0 1\] +([\d.]+)", out)[1]) == pytest.approx(50, rel=5e-3)
    _, out, _ = command("inspect", "rod.npy", "--solid-fraction", "0.3")
    fractions = [float(text) for text in re.findall(r"(?m)^solid fraction (.*)", out)[-1].split()]
    assert fractions == sorted(fractions, reverse=True)
    assert fractions[0] > fractions[3] == pytest.approx(0.3, abs=1e-3)
