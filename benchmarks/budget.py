"""How often the total error holds the truth: python benchmarks/budget.py [STUDIES of each kind] [KIND]...

Each study is whole: grey scans of a plane rock, cropped, blurred, noisy and with a surface that is a little off; a
threshold; a fit; samples on three grids; and the total. The truth is the rock's own mean on a far finer grid.
"""

import sys
import tempfile
import time
import warnings
from functools import cache

import numpy as np
import scipy.ndimage
from inputs import row, table

import uqengine as uq
from uqengine.cluster.local import LocalWorkers, pool_for

VOXELS, LENGTH, LEVEL = 48, 0.06, 0.4
MATERIALS = {1: uq.Elastic(young=10, poisson=0.3), 0: uq.Elastic(young=2, poisson=0.3)}
LOAD = uq.Uniaxial(steps=1)
GUESS = uq.Model(structure=uq.Uniform(level=0.6), noise=uq.Matern(length=0.05, nu=np.inf), alpha=0.5)
KINDS = {
    "one": {"scans": 1},
    "six": {"scans": 6},
    "precision": {"scans": 6, "samples": 64, "precision": {"within": 0.06}},
}


def rock(random, boxes, voxels, level=LEVEL):
    """Shares of a periodic piece that is this many boxes wide, by a generator of its own."""
    size, width = 4 * boxes * voxels, 4 * voxels * LENGTH / 2**0.5
    waves = np.fft.fftfreq(size)[:, None] ** 2 + np.fft.fftfreq(size) ** 2
    gain = np.exp(-2 * (np.pi * width) ** 2 * waves)
    noise = np.fft.ifft2(np.fft.fft2(random.normal(size=(size, size))) * gain).real / np.sqrt(np.mean(gain**2))
    return (noise > -level).reshape(size // 4, 4, size // 4, 4).mean(axis=(1, 3))


def scan(random, level):
    shares = scipy.ndimage.gaussian_filter(rock(random, 2, VOXELS, level), 0.6, mode="wrap")[:VOXELS, :VOXELS]
    return np.rint(60 + 130 * shares + random.normal(0, 4, shares.shape)).astype(np.uint8)


@cache
def truth(samples=600):
    """Fine binary and grey grids bracket it. The samples' fractions serve as a control."""
    from scipy.special import ndtr

    random, rows = np.random.default_rng(0), []
    for _ in range(samples):
        shares = rock(random, 1, 3 * VOXELS)
        both = (
            uq.deform(image, MATERIALS, LOAD, boundary="periodic", device="cpu")
            for image in (shares, shares > random.choice([0.49, 0.51]))
        )
        rows.append((shares.mean() - ndtr(LEVEL), np.mean([curve.young_modulus for curve in both])))
    return np.polyfit(*np.transpose(rows), 1)[1]


def total(seed, client, scans, **settings):
    random = np.random.default_rng([seed, scans])
    level = LEVEL + random.normal(0, 0.02)  # The scanner moves every surface alike, by about a twentieth of a voxel.
    calibration = {"scans": [scan(random, level) for _ in range(scans)], "tolerance": 5e-3}
    settings = {"samples": 12, "resolution": "extrapolate", "fields": [], "baselines": ["scans"]} | settings
    study = uq.Study(
        model=GUESS,
        calibration=calibration,
        materials=MATERIALS,
        loads=[LOAD],
        shape=(VOXELS,) * 2,
        seed=seed,
        **settings,
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", uq.ResultWarning)
        job = uq.submit(study, f"{folder}/out.zarr", client, device="cpu")
        while not job.done():  # `result` would work out the warnings too.
            time.sleep(0.05)
        return uq.error_budget(f"{folder}/out.zarr").young_modulus.sel(source=["total", "sampling"]).values[..., 0]


def scores(totals, true):
    """The share that hold the truth, and the median half width over the root-mean-square error."""
    estimate, lower, upper = np.transpose(totals)
    return np.mean((lower <= true) & (true <= upper)), np.median(upper - lower) / 2 / np.sqrt(
        np.mean((estimate - true) ** 2)
    )


if __name__ == "__main__":
    count, kinds = int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or KINDS
    print(f"The truth is {truth():.4f}.")
    table("scans", "studies", "total holds", "half width / error", "sampling alone holds", "bias")
    with pool_for(LocalWorkers(1), "cpu", 0, 1) as pool:
        for kind in kinds:
            found = np.array([total(seed, pool.client, **KINDS[kind]) for seed in range(count)])
            (held, width), (alone, _) = scores(found[:, 0], truth()), scores(found[:, 1], truth())
            bias = found[:, 0, 0].mean() / truth() - 1
            row(kind, count, f"{held:.0%}", f"{width:.2f}", f"{alone:.0%}", f"{bias:+.1%}")
