"""Our number for each claim of the paper, from the two finished stores: python examples/paper/claims.py FOLDER"""

import json
import sys
from pathlib import Path

import pandas as pd

import uqengine as uq

folder = Path(sys.argv[1])
samples, designed, history, intervals = (
    uq.open_results(folder / "study.zarr", group).drop_dims("x", errors="ignore").compute()
    for group in ("", "designed", "calibration", "intervals")
)
sweep, perfect = (uq.open_results(folder / "sweep.zarr", group).compute() for group in ("", "designed"))
mean, deviation = (uq.summarize(samples).sel(statistic=name) for name in ("mean", "deviation"))
designed = designed.isel(sample=0)
pd.set_option("display.precision", 4, "display.max_columns", 20, "display.width", 160)


def show(claim, *values):
    print(f"\n{claim}", *(getattr(value, "to_pandas", lambda value=value: value)() for value in values), sep="\n")


show("the fits", *intervals.values(), json.loads(samples.model), json.loads(samples.variation))
show("iterations, and the last batch", history.loss.count("iteration"), history.batch_size.max("iteration"))
show("volume fraction: perfect, designed", perfect.volume_fraction, designed.volume_fraction)
show("volume fraction: mean, deviation", mean.volume_fraction, deviation.volume_fraction)
for name in ("young_modulus", "yield_strength"):
    weaker = (samples[name] < designed[name]).sum("sample")
    show(f"{name}: mean, deviation, designed, samples below it", mean[name], deviation[name], designed[name], weaker)
    scaled = (samples[name] / samples.volume_fraction) / (designed[name] / designed.volume_fraction)
    show("the same for each unit of mass, over the design's: mean, largest", scaled.mean(), scaled.max())
show("the stiffest direction at each step", mean.tangent_modulus.idxmax("load").values)
show(
    "deviation over mean of the tangent",
    (deviation.tangent_modulus / mean.tangent_modulus).sel(step=[1, 3, 5, 8, 13, 25]),
)
show("mean tangent", mean.tangent_modulus.sel(step=[1, 3, 5, 8, 13, 25]))

for load in sweep["load"].values:
    moduli = sweep.young_modulus.sel(load=load)
    change = moduli.isel(alpha=-1, length=-1) - moduli.isel(alpha=-1, length=0)
    show(f"the sweep along {load}", moduli.mean("sample"))
    show(
        "at the highest alpha, the last length less the first: mean, error",
        change.mean(),
        change.std(ddof=1) / len(change) ** 0.5,
    )
show("the sweep's volume fraction", sweep.volume_fraction.mean("sample"))
show("disconnected samples", int(samples.disconnected.sum()), int(sweep.disconnected.sum()))

print("\nThe design over Deshpande, Fleck and Ashby's ρE/9 along [1 0 0] and ρE/5 along [1 1 1]:")
materials = {1: uq.Elastic(young=200, poisson=0.3), 0: uq.Elastic(young=0.002, poisson=0.3)}
for thickness in (0.165, 0.1, 0.06, 0.04):
    cell = uq.sample(uq.Model(structure=uq.Octet(thickness=thickness), noise=uq.Matern(length=0.1), alpha=0), 128)
    density = float(cell.mean())
    ratios = [
        float(uq.deform(cell, materials, uq.Uniaxial(direction=direction, steps=1)).young_modulus)
        * share
        / 200
        / density
        for direction, share in (((1, 0, 0), 9), ((1, 1, 1), 5))
    ]
    print(f"thickness {thickness}, density {density:.4f}: {ratios[0]:.3f}, {ratios[1]:.3f}")
