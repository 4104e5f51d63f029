"""What coarse solves gain, and whether the intervals hold: python benchmarks/multifidelity.py"""

import tempfile
import time
import warnings

import numpy as np
import xarray as xr
from inputs import ELASTIC, MATERIALS, OCTET, row, table

import uqengine as uq

PATHS = uq.Study(
    model=OCTET,
    materials=MATERIALS,
    loads=[uq.Uniaxial()],
    shape=128,
    samples=20,
    fields=[],
    baselines=False,
    solver={"tolerance": 4e-3},
)
MODULI = PATHS.replace(materials=ELASTIC, loads=[uq.Uniaxial(steps=1)], samples=40, solver={})
SQUARE = uq.Struts(nodes=[(0, 0), (1, 0), (0, 1)], edges=[(0, 1), (0, 2)], thickness=0.25)
SMALL = MODULI.replace(
    model=OCTET.replace(structure=SQUARE), shape=(32, 32), samples=600, multifidelity={"coarsening": 2}
)


def cpu_seconds(study, store):
    """The workers are threads of this process, so the scheduler and the store count too."""
    start = time.process_time()
    uq.run(study, store, device="cpu")
    return time.process_time() - start


warnings.filterwarnings("ignore", "these means leave out")  # The fine samples alone are the baseline.


def gain(title, study, store, plain):
    both = plain + cpu_seconds(study.replace(multifidelity=True), store)
    fine, coarse = uq.open_results(store), uq.open_results(store, "coarse")
    for name in ("young_modulus", "final_stress")[: 1 + (study is PATHS)]:
        found = [
            uq.summarize(fine, coarse=twins)[name].sel(statistic=["mean", "upper"]).values.ravel()
            for twins in (None, coarse)
        ]
        alone, helped = (upper - mean for mean, upper in found)
        means = (f"{mean:.5g} ± {upper - mean:.2g}" for mean, upper in found)
        counts = f"{study.samples} + {coarse.sizes['sample']}"
        row(
            title,
            name,
            counts,
            *means,
            f"{plain:.0f} s, {both:.0f} s",
            f"1/{alone**2 * plain / (helped**2 * both):.1f}",
        )


def coverage(study, store, repeats=4000):
    """Each repeat draws its samples anew from a pool, whose own mean is then the exact truth."""
    uq.run(study, store, device="cpu")
    fine, coarse = (
        uq.open_results(store, group)[["young_modulus", "status"]].isel(load=0).compute() for group in ("", "coarse")
    )
    truth, random = fine.young_modulus.mean().item(), np.random.default_rng(0)
    table(
        "fine", "coarse", "intervals that hold the truth", "the same for plain Monte Carlo", "bias, in standard errors"
    )
    for few, many in ((8, 40), (20, 100)):
        picks = xr.DataArray(random.integers(study.samples, size=(many, repeats)), dims=("draw", "repeat"))
        ours, twins = (
            pool.isel(sample=picks).drop_vars("sample").rename(draw="sample").assign_coords(sample=range(many))
            for pool in (fine, coarse)
        )
        found = [uq.summarize(ours.isel(sample=slice(few)), coarse=given).young_modulus for given in (twins, None)]
        held = (
            f"{((one.sel(statistic='lower') < truth) & (truth < one.sel(statistic='upper'))).mean():.1%}"
            for one in found
        )
        means = found[0].sel(statistic="mean")
        row(few, many, *held, f"{(means.mean() - truth) / means.std():+.3f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table("study", "quantity", "fine + coarse", "plain", "multi-fidelity", "CPU time of each", "time for one error")
        for title, study in (("elastic", MODULI), ("25 steps", PATHS)):
            gain(title, study, f"{folder}/{title}.zarr", cpu_seconds(study, f"{folder}/{title}.zarr"))
        coverage(SMALL, f"{folder}/small.zarr")
