"""Measured curves over the predicted ones."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from uqengine.report.plots.axes import axis_label
from uqengine.studies.lab_tests.tables import StoredTest
from uqkernels.arrays import Array


def draw_tests(
    tests: Sequence[StoredTest], strain: Array, stress: Array, bands: Mapping[str, Array], unit: str, ax: Axes
) -> None:
    """`strain` and `stress` are the simulated specimen's. Each band is a factor on that stress, with its interval."""
    strain, stress = np.abs(np.append(0.0, strain)), np.abs(np.append(0.0, stress))
    moved = np.flatnonzero(stress > 0.2 * stress.max())[0]
    modulus = stress[moved] / strain[moved]
    for number, (label, (factor, lower, upper)) in enumerate(bands.items()):
        own = 100 * (strain + (factor - 1) * stress / modulus)  # The plastic strains stay.
        ax.plot(own, factor * stress, color=f"C{number}", label=label)
        ax.fill_between(own, lower * stress, upper * stress, color=f"C{number}", alpha=0.25, linewidth=0)
    for number, test in enumerate(tests):
        curve = test.curve
        own = curve.strain - (curve.stress * (1 / test.slope - 1 / modulus) if test.crosshead else 0)
        shown = np.maximum.accumulate(own) <= 1.2 * strain.max()
        ax.plot(100 * own[shown], curve.stress[shown], color="0.15", linewidth=0.9, label="" if number else "tests")
    ax.set(xlabel="strain, %", ylabel=axis_label("stress", unit))
    ax.legend(fontsize="small")
