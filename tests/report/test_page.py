"""The report, as a real browser shows it."""

import re
import shutil
import warnings
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
import zarr
from playwright.sync_api import sync_playwright

import uqengine as uq
from cases import DATA, ROCK, ROUGH_OCTET, TRUSS, small_study
from uqengine.cli import main

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.browser
HOSTILE = "<script>document.title='x'</script><img src=x> & $a_^$ {{ 7*7 }} 1\" \\n"


@pytest.fixture(scope="module")
def browser():
    assert CHROMIUM, "these tests need Chromium"
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


@pytest.fixture
def opened(browser, tmp_path):
    def opened(store):
        assert main(["report", str(store), "-o", str(tmp_path / "report.html")]) == 0
        page, fetched = browser.new_page(viewport={"width": 420, "height": 800}), []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert [url for url in fetched if not url.startswith("data:")] == [page.url]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert not {"nan", "inf", "None"} & set(page.inner_text("body").replace(",", " ").split())
        return page

    return opened


def run(study, path, client):
    with warnings.catch_warnings(), suppress(uq.RunError):
        warnings.simplefilter("ignore", uq.ResultWarning)
        return uq.run(study, path, client, device="cpu")


def test_the_page_leads_with_the_answer_and_its_study_reproduces_it(opened, tmp_path, client):
    np.save(tmp_path / "scan.npy", uq.sample(ROUGH_OCTET.replace(thickness=0.3), 10, 3, device="cpu"))
    study = small_study(
        model=ROUGH_OCTET.replace(thickness=0.28),
        calibration={"scans": [tmp_path / "scan.npy"], "free": ["thickness"], "tolerance": 0.01},
        loads=uq.symmetry_triangle(steps=2),
        shape=10,
        solver={"tolerance": 0.01},
        fields=["phase", "local_stress"],
        resolution={"samples": 1},
        report={"unit": "GPa", "limits": {"young_modulus": 1000}},
    )
    results = run(study, tmp_path / "out.zarr", client)
    page = opened(tmp_path / "out.zarr")
    softest = results.young_modulus.mean("sample").idxmin("load").compute()
    total = uq.error_budget(tmp_path / "out.zarr").young_modulus.sel(source="total", statistic="estimate", load=softest)
    assert f"{float(total):.3g} GPa on average" in page.inner_text("#answer")
    assert page.locator("#answer").bounding_box()["y"] < 300
    titles = page.locator("h2").all_inner_texts()
    assert {"Worst cases", "Mesh convergence", "Calibrated parameters", "Anisotropy", "Calibration history"} < set(
        titles
    )
    assert titles[-2:] == ["Failures", "How to reproduce this study"]
    assert all(words in page.inner_text("body") for words in ("Too few samples", "4 of 4", "39.8 % to 100.0 %"))
    assert page.locator("img").count() >= 15

    assert str(tmp_path) not in page.content()
    (tmp_path / "again.toml").write_text(page.inner_text("#study"))
    again = uq.read_study(tmp_path / "again.toml").replace(samples=1, resolution=None, baselines=False)
    xr.testing.assert_equal(run(again, tmp_path / "again.zarr", client).stress, results.stress[:1])


def test_users_text_stays_text_and_failures_are_listed(opened, tmp_path, client):
    def fragile(phase, curve):
        if phase.sum() % 2:
            raise ValueError(HOSTILE)
        return 1

    study = small_study(samples=6, quantities={"fragile": fragile}, report={"title": HOSTILE, "unit": HOSTILE})
    run(study, tmp_path / "out.zarr", client)
    page = opened(tmp_path / "out.zarr")
    assert page.title() == page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.inner_text("#failures")
    assert HOSTILE in page.inner_text("#answer")
    assert page.locator("script, img[src=x]").count() == 0
    (tmp_path / "again.toml").write_text(page.inner_text("#study"))
    assert uq.read_study(tmp_path / "again.toml").report.title == HOSTILE
    assert "left out of every mean" in page.inner_text(".warning")


@pytest.mark.parametrize("done", [0, 3])
def test_a_partly_filled_sweep_says_so(opened, tmp_path, client, done):
    study = small_study(samples=2, stiffness=True, sweep={"alpha": [0.4, 0.5], "length": [0.1, 0.2]})
    run(study, tmp_path / "out.zarr", client)
    for name in ("status", "stiffness_status"):
        flags = zarr.open_array(tmp_path / "out.zarr" / name, mode="r+")
        flags[...] = (np.arange(flags.size) < done).reshape(flags.shape)
    page = opened(tmp_path / "out.zarr")
    assert "not finished" in page.inner_text("#unfinished")
    assert f"{done} of 16 load paths done" in page.inner_text("#failures")
    assert ("no answer" in page.inner_text("#answer")) == (done == 0)


GRAINS = uq.MultiPhase(fields=[ROCK.noise] * 3, weights=np.eye(3))
KINDS = {
    "Anisotropy": small_study(loads=[], stiffness=True, samples=1, shape=(9, 8)),
    "Microstructure": small_study(
        model=GRAINS,
        shape=(9, 8),
        loads=[uq.Uniaxial(steps=1)],
        materials=dict.fromkeys(range(3), uq.Elastic(young=1, poisson=0)),
    ),
    "Response": small_study(
        loads=[],
        samples=30,
        quantities={"corner": lambda phase: phase[0].mean()},
        calibration={"scans": [np.indices((8, 7, 6))[0] < 3], "free": ["level"], "tolerance": 0.1},
    ),
    "Calibration history": small_study(calibration={"scans": [np.indices((8, 7, 6))[0] < 3], "max_iterations": 1}),
    "Optimised design": small_study(
        model=TRUSS,
        shape=(24, 24),
        loads=[uq.Uniaxial(strain=-0.01, steps=2)],
        samples=6,
        variation={"length": 0.1},
        multifidelity={"coarsening": 2},
        design={
            "free": ["thickness"],
            "require": {"[1 0 0]": 40},
            "require_level": 0.5,
            "samples": 20,
            "tolerance": 0.01,
        },
    ),
}


@pytest.mark.parametrize("title", KINDS)
def test_every_kind_of_study_has_a_report(opened, tmp_path, client, title):
    run(KINDS[title], tmp_path / "out.zarr", client)
    assert title in opened(tmp_path / "out.zarr").locator("h2").all_inner_texts()


STRETCHED = ROCK.replace(noise=ROCK.noise.replace(lengthscales=(1, 1, 8)))
BALLS = ROCK.replace(structure=uq.Particles(count=5, radius=0.2), alpha=0)
SHEAR = uq.Strain(strain=(0, 0, 0, 0, 0, 0.01), steps=1)


@pytest.mark.parametrize(
    ("study", "said", "unsaid"),
    [
        (KINDS["Calibration history"], "did not converge in 1 iterations", "Nothing has failed"),
        (small_study(model=BALLS), "The first sample has", "The mean is"),
        (small_study(loads=[SHEAR]), "pass it in a step that is too long", "Young's modulus"),
        (
            small_study(model=STRETCHED, loads=uq.symmetry_triangle(steps=1), samples=1, stiffness=True),
            "only for a cubic material",
            "Cubic symmetry is assumed",
        ),
    ],
)
def test_the_page_claims_no_more_than_the_study_shows(opened, tmp_path, client, study, said, unsaid):
    run(study, tmp_path / "out.zarr", client)
    text = opened(tmp_path / "out.zarr").inner_text("body")
    assert (said in text, unsaid in text) == (True, False)


def test_a_store_of_format_1_has_a_report(opened, tmp_path):
    shutil.unpack_archive(DATA / "format-1.zarr.zip", tmp_path / "old.zarr")
    assert re.search(r"Elastic modulus\s*along", opened(tmp_path / "old.zarr").inner_text("#answer table"))
