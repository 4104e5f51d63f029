"""Runs the B-basis tutorial, and draws its data, its error budget, its design values and its report."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile
from _figures import EXAMPLES, panels, save, save_with_palette, show
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy.stats import lognorm

import uqengine as uq
from uqengine.report.plots.budget import draw_budget

OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND"]


def draw_data(folder):
    figure, axes = panels(2, (8, 3.3), width_ratios=(1, 1.5))
    show(axes[0], tifffile.imread(folder / "coupon.tif").T, "The scan of one coupon", "gray")
    for number, build in enumerate("ABC"):
        tests = [uq.read_test(path, mode="compression") for path in folder.glob(f"{build}?.csv")]
        lines = [axes[1].plot(100 * test.strain, test.stress, f"C{number}", linewidth=0.9)[0] for test in tests]
        lines[0].set_label(f"build {build}")
    axes[1].set(title="Nine compression tests", xlabel="strain, %", ylabel="stress, MPa", xlim=0, ylim=0)
    axes[1].legend(loc="lower right")
    save(figure, "b_basis")


def draw_errors(store):
    modulus = uq.error_budget(store).young_modulus.isel(load=0)
    figure, ax = panels(size=(6.5, 3.4))
    draw_budget({"Young's modulus": modulus / modulus.sel(statistic="estimate")}, ax)
    ax.set_xlabel("95 % confidence interval, as a percentage of the estimate")
    save(figure, "errors")


def draw_design_values(store):
    mean, deviation, b_basis, a_basis = uq.design_values(store).yield_strength.isel(load=0).values
    parts, strengths = lognorm(deviation / mean, scale=mean), np.linspace(a_basis - 1, mean + 4 * deviation, 300)
    figure, ax = panels(size=(7, 3))
    ax.fill_between(strengths, parts.pdf(strengths), color="C0", alpha=0.3, label="best estimate of the parts")
    ax.axvline(mean, color="C0", label="mean")
    ax.axvline(parts.ppf(0.1), color="C0", linestyle=":", label="10th percentile")
    ax.axvline(b_basis, color="C1", label="B-basis value: a lower limit\nof that percentile")
    ax.axvline(a_basis, color="C3", label="A-basis value")
    ax.set(xlabel="yield strength of a part, MPa", yticks=[], ylim=0)
    figure.legend(loc="outside right center")
    save(figure, "design_values")


def photograph_report(store):
    uq.write_report(store, path := store.with_name("report.html"))
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE).new_page()
        page.set_viewport_size({"width": 1000, "height": 800})
        page.goto(path.as_uri())
        box = page.locator("#answer").bounding_box()
        clip = {"x": 0, "y": 0, "width": 1000, "height": box["y"] + box["height"] + 8}
        save_with_palette(page.screenshot(clip=clip, full_page=True), "report", Image.Quantize.FASTOCTREE)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([sys.executable, EXAMPLES / "b_basis" / "coupons.py", folder], check=True)
        uq.run(uq.read_study(folder / "study.toml"), store := folder / "results.zarr")
        draw_data(folder)
        draw_errors(store)
        draw_design_values(store)
        photograph_report(store)
