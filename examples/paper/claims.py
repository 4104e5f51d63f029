"""Our number for each claim of the paper, from the two finished stores: python examples/paper/claims.py FOLDER"""

import json
import sys
from pathlib import Path

import pandas as pd

import uqengine as uq

folder = Path(sys.argv[1])
samples, designed, scans, history, intervals = (
    uq.open_results(folder / "study.zarr", group).drop_dims("x", errors="ignore").compute()
    for group in ("", "designed", "scans", "calibration", "intervals")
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
    columns = {"mean": mean[name], "deviation": deviation[name], "designed": designed[name]}
    columns |= {"scans": scans[name].mean("sample"), "their deviation": scans[name].std("sample", ddof=1)}
    show(name, pd.DataFrame({title: values.to_pandas() for title, values in columns.items()}))
    shares = samples[name] / designed[name]
    show("over the design's: paths below it, least, greatest", (shares < 1).sum(), shares.min(), shares.max())
    for title, chosen in (("least", samples[name].idxmin("load")), ("greatest", samples[name].idxmax("load"))):
        show(f"each sample's direction of the {title}", chosen.to_pandas().value_counts())
for name in ("stress", "tangent_modulus"):
    show(
        f"at each step, directions whose mean {name} is below the design's",
        (mean[name] < designed[name]).sum("load").values,
    )
show("the stiffest direction at each step", mean.tangent_modulus.idxmax("load").values)
scatter = deviation.tangent_modulus / mean.tangent_modulus
show("the tangent's deviation over its mean, averaged over directions", scatter.mean("load").values.round(3))
show("its first mean over its last", mean.tangent_modulus.isel(step=0) / mean.tangent_modulus.isel(step=-1))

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
