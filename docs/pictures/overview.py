"""The README's picture: a small study of a synthetic octet coupon."""

import runpy
from tempfile import TemporaryDirectory

import numpy as np
from _figures import EXAMPLES, panels, save, show
from scipy.stats import lognorm

import uqengine as uq
from uqengine.report.plots.solids import draw_solids


def compute():
    coupon = runpy.run_path(str(EXAMPLES / "demo" / "coupon.py"))["Coupon"]("octet", n=2, plate=0.25, seed=1)
    grey, drawing = coupon.scan(pitch=40, air=12, cupping=0.1), uq.Octet(thickness=0.15)
    study = uq.Study(
        model=uq.Resampled(scans=[uq.align(grey, drawing, partial_volume=True)], structure=drawing),
        materials={1: uq.J2(young=114e3, poisson=0.34, yield_stress=880, hardening=1500), 0: uq.Void()},
        loads=[uq.Uniaxial(direction=(0, 0, 1), strain=-0.02, steps=10)],
        shape=32,
        partial_volume=True,
        samples=12,
        weighings=[0.251, 0.262, 0.257, 0.249, 0.26, 0.255],
        baselines=False,
        budget=False,
    )
    with TemporaryDirectory() as folder:
        results = uq.run(study, store := f"{folder}/octet.zarr").compute()
        return grey, results, uq.design_values(store, cells=1000).yield_strength.isel(load=0).values


def draw(grey, results, design_values):
    figure, (scan, samples, curves, parts) = panels(4, (11, 3.1), width_ratios=(1, 1.7, 1, 1))
    show(scan, grey[:, grey.shape[1] // 2 - 5], "In: a CT scan", "gray")
    scan.text(
        0.5,
        -0.04,
        "with a datasheet, and any\nweighings or test curves",
        ha="center",
        va="top",
        transform=scan.transAxes,
    )
    draw_solids({"": results.phase[0], " ": results.phase[1]}, samples)
    samples.set_title("Random samples like it")
    samples.set_ylim(-0.1, 1.15)
    for ax in (scan, samples):  # So that all titles are level.
        ax.set_anchor("N")

    strain, stress = (
        abs(results[name].isel(load=0)).pad(step=(1, 0), constant_values=0) for name in ("strain", "stress")
    )
    curves.plot(100 * strain.T, stress.T, "C0", linewidth=0.8)
    curves.set(title="Out: their curves", xlabel="strain, %", ylabel="stress, MPa", xlim=0, ylim=0)

    mean, deviation, b_basis, _ = design_values
    strengths = np.linspace(b_basis - 2 * deviation, mean + 4 * deviation, 200)
    density = lognorm(deviation / mean, scale=mean).pdf(strengths)
    parts.fill_between(strengths, density, color="C0", alpha=0.35)
    for value, name, colour in ((mean, "mean", "C0"), (b_basis, "B-basis", "C3")):
        parts.vlines(value, 0, 1.05 * density.max(), colour)
        parts.text(value, 1.07 * density.max(), name, color=colour, ha="center")
    parts.set(title="and a design value", xlabel="a part's yield strength, MPa", yticks=[])
    parts.set_ylim(0, 1.25 * density.max())
    parts.spines["left"].set_visible(False)
    for x in (0.0, 1.0):
        samples.text(x, 0.5, "→", size=22, color="0.4", ha="center", va="center", transform=samples.transAxes)
    save(figure, "overview")


if __name__ == "__main__":
    draw(*compute())
