"""A first look at a test: the rows as recorded, and the curve as cleaned."""

import os

import numpy as np
from matplotlib.figure import Figure

from uqengine.experiments.landmarks import OFFSET_STRAIN
from uqengine.experiments.reading import LabTest
from uqengine.experiments.record import Record
from uqengine.files import PICTURES, replacing


def save_picture(record: Record, test: LabTest, path: str | os.PathLike[str]) -> None:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    raw, whole, start = figure.subplots(1, 3)
    stress = f"stress, {test.unit}" if test.unit else "stress"
    raw.plot(record.strain * 100 * (record.strain_unit or 0.01), record.stress, ".-", color="0.4", ms=2, lw=0.6)
    raw.set(title="As recorded", xlabel="strain, %" if record.strain_unit else "strain", ylabel=stress)
    for panel, title in ((whole, "Cleaned"), (start, "Elastic part")):
        panel.plot(100 * test.strain, test.stress, color="tab:blue")
        panel.set(title=title, xlabel="engineering strain, %", ylabel=f"engineering {stress}")
    whole.axhline(test.peak_stress, color="tab:red", lw=0.8, label=f"peak stress {test.peak_stress:.4g}")
    whole.legend()

    has_yielded = np.isfinite(test.yield_strength)
    levels = np.array([0, 1.25 * (test.yield_strength if has_yielded else test.peak_stress)])
    start.plot(100 * levels / test.slope, levels, "--", color="0.4", lw=0.8, label=f"slope {test.slope:.4g}")
    shifted = 100 * (levels / test.slope + OFFSET_STRAIN)
    if has_yielded:
        start.plot(shifted, levels, color="tab:red", lw=0.8, label=f"yield strength {test.yield_strength:.4g}")
    start.set(xlim=(0, 1.6 * shifted[1]), ylim=(0, 1.1 * levels[1]))
    start.legend()
    with replacing(path, PICTURES) as draft:
        figure.savefig(draft, dpi=110)
