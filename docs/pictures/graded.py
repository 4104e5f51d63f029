"""A graded gyroid column: a section through it, and its curve from all voxels and from CalculiX. It needs `ccx`."""

import runpy
import tempfile
import warnings
from pathlib import Path

import numpy as np
from _figures import FOLDER, panels, save, show

import uqengine as uq


def draw(benchmark, curves):
    figure, (left, right) = panels(2, width_ratios=[1, 2.4])
    structure, factors, _, cells = benchmark["CASES"]["gyroid"]
    section = benchmark["column"](structure, factors, 32, (cells[0], 1, cells[2]))[:, 4]
    show(left, section, "20 to 40 % solid")
    strain = 100 * abs(benchmark["STRAIN"]) * np.linspace(0, 1, benchmark["STEPS"] + 1)
    styles = {"resolved": ("all voxels", "k-o"), "sliding ends": ("cards, sliding ends", "C0-")}
    for name, (label, style) in (styles | {"bonded ends": ("cards, bonded ends", "C1--")}).items():
        right.plot(strain, np.abs([0, *curves[name][0]]), style, label=label, markersize=3)
    right.axhline(curves["mean cell"][2], color="grey", linestyle=":", label="yield strength of the mean cell")
    right.set(xlabel="compressive strain, %", ylabel="stress, MPa")
    right.legend(loc="lower right")
    save(figure, "graded")


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.ResultWarning)
    benchmark = runpy.run_path(str(FOLDER.parents[1] / "benchmarks" / "graded_column.py"))
    with tempfile.TemporaryDirectory() as folder:
        draw(benchmark, benchmark["compared"](Path(folder), *benchmark["CASES"]["gyroid"]))
