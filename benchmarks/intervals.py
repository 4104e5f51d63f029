"""Do a fit's intervals hold, and does drawing θ count variation twice: python benchmarks/intervals.py [FITS]"""

import sys
from dataclasses import replace

import numpy as np
from inputs import ELASTIC, GUESS, row, table
from scipy.special import stdtrit

import uqengine as uq
from uqengine.calibration.uncertainty import FREEDOM
from uqengine.cluster.local import LocalWorkers, pool_for
from uqengine.microstructure.parameters import scales_of
from uqengine.microstructure.population import Population, Spread, estimated_variation

SHAPE, CELLS, PARTS = 32, 6, 120
TRUTH = GUESS.replace(thickness=0.2, alpha=0.015, length=0.05)
FREE = ("thickness", "alpha", "length")
PULL = uq.Uniaxial(steps=1)


def theta(name, values):
    return np.array([scales_of(TRUTH)[name].theta(float(value)) for value in values])


def chance(fit):
    return {name: np.ptp(theta(name, fit.intervals[name])) / 2 / stdtrit(FREEDOM, 0.975) for name in FREE}


def measured(member):
    phase = uq.sample(member[0], SHAPE, member[1], device="cpu")
    return float(phase.mean()), float(uq.deform(phase, ELASTIC, PULL, device="cpu").young_modulus)


def spread_of(populations, client):
    """The root mean square of each population's deviations, over the mean."""
    count = PARTS // len(populations)
    found = [client.gather(client.map(measured, [one.member(k) for k in range(count)])) for one in populations]
    return np.sqrt(np.var(found, axis=1, ddof=1).mean(axis=0)) / np.mean(found, axis=(0, 1))


def study_of(title, parts, count, client):
    members = [parts.member(number) for number in range(count)]
    fits = [
        uq.calibrate(TRUTH, uq.sample(model, SHAPE, seed, device="cpu"), client=client, seed=number, tolerance=5e-4)
        for number, (model, seed) in enumerate(members)
    ]
    sets = [fits[first : first + CELLS] for first in range(0, count - CELLS + 1, CELLS)]
    estimates = {
        kind: [
            Population(model, number, variation)
            for number, group in enumerate(sets)
            for model, variation in [
                estimated_variation([fit.model for fit in group], map(chance, group), kind == "predictive")
            ]
        ]
        for kind in ("normal", "predictive")
    }
    table(
        title,
        "fits that cover their part",
        "error of θ",
        "as the intervals state it",
        "new θ inside the predictive 95 %",
    )
    for name in FREE:
        truths = np.array([model.parameters[name] for model, _ in members])
        found, lower, upper = np.array([fit.intervals[name].values for fit in fits]).T
        errors, fresh = theta(name, found) - theta(name, truths), parts.columns(1000)[name]
        ends = [np.quantile(one.columns(4000)[name], [0.025, 0.975]) for one in estimates["predictive"]]
        row(
            name,
            f"{np.count_nonzero((lower < truths) & (truths < upper))} of {count}",
            f"{errors.mean():+.3f} ± {errors.std(ddof=1):.3f}",
            f"{np.sqrt(np.nanmean([chance(fit)[name] ** 2 for fit in fits])):.3f}",
            f"{np.mean([(low < fresh) & (fresh < high) for low, high in ends]):.0%}",
        )
    table("samples drawn with", "deviation of the volume fraction", "of Young's modulus")
    drawn = {"the truth": [replace(parts, seed=number) for number in range(len(sets))]}
    drawn["one θ"] = [replace(one, variation={}) for one in estimates["normal"]]
    for name, populations in (drawn | estimates).items():
        row(name, *(f"{share:.1%}" for share in spread_of(populations, client)))


if __name__ == "__main__":
    fits = int(sys.argv[1]) if sys.argv[1:] else 24
    with pool_for(LocalWorkers(processes=True), "cpu", 0, 64) as pool:
        study_of("parts of one θ", Population(TRUTH, 101), fits, pool.client)
        study_of("thickness varies by 6 %", Population(TRUTH, 102, {"thickness": Spread(0.06)}), fits, pool.client)
