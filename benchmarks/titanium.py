"""A correction learned on one printed lattice, and checked on another: python benchmarks/titanium.py [crush]

The gyroids and their solid are those of Peng et al., Nature Communications 14, 6630 (2023). Their curves are in the
folder that UQENGINE_MEASURED names. The small-strain path has no peak, so its stress at 5 % plastic strain stands in.
"""

import sys
import tempfile
import warnings

import numpy as np
from inputs import MEASURED, row, table

import uqengine as uq

FRACTIONS = {"H1": 0.280, "H2": 0.393}
HOW = {"mode": "compression", "crosshead": True}


def tests_of(design):
    return [{"path": MEASURED / f"Ti_{design}_{n}.csv", **HOW} for n in (1, 2, 3)]


def study_of(design, crushes):
    """The whole specimen: 3 × 3 × 3 cells between platens."""
    gyroid = uq.TPMS(surface="gyroid", form="network", level=0, cells=(3, 3, 3))
    solid = uq.Measured(path=MEASURED / "Ti_solid_1.csv", young=110e3, poisson=0.34, **HOW)
    path = {"loads": [uq.Uniaxial(direction=(0, 0, 1), strain=-0.07, steps=14)], "boundary": "platens"}
    return uq.Study(
        model=uq.Model(structure=gyroid, noise=uq.Matern(length=0.1), alpha=0, size="6 mm"),
        volume_fraction=FRACTIONS[design],
        materials={1: solid, 0: uq.Void()},
        shape=48,
        partial_volume=True,
        samples=1,
        baselines=False,
        budget=False,
        **({"crush": {"strain": 0.1}} if crushes else path),
    )


def carried(fitted, predicted, crushes, folder):
    """The stress of the design `predicted` without tests, and with those of the design `fitted`."""
    source, store, name = (
        f"{folder}/{fitted}.zarr",
        f"{folder}/{predicted}.zarr",
        "peak_stress" if crushes else "final_stress",
    )
    uq.run(study_of(fitted, crushes).replace(tests=tests_of(fitted)), source, device="cpu")
    raw = uq.run(study_of(predicted, crushes).replace(correction=source), store, device="cpu")
    estimate, *ends = np.abs(uq.error_budget(store)[name].sel(source="total").values.ravel())
    return abs(uq.summarize(raw)[name].sel(statistic="mean").item()), estimate, *sorted(ends)


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.ResultWarning)
    table("fitted to", "predicted", "measured peak", "uncorrected", "corrected", "95 % interval")
    for fitted, predicted in (("H1", "H2"), ("H2", "H1")):
        measured = np.mean([uq.read_test(**test).peak_stress for test in tests_of(predicted)])
        with tempfile.TemporaryDirectory() as folder:
            *values, lower, upper = carried(fitted, predicted, "crush" in sys.argv, folder)
        errors = (f"{value:.1f} ({value / measured - 1:+.1%})" for value in values)
        row(fitted, predicted, f"{measured:.1f}", *errors, f"{lower:.1f} to {upper:.1f}")
