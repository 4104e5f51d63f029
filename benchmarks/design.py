"""The lightest octet against a brute-force sweep, and on fresh seeds: python benchmarks/design.py"""

import tempfile

import numpy as np
from inputs import ROOT, row, table

import uqengine as uq
from uqengine.cluster.local import LocalWorkers, pool_for

STUDY = uq.read_study(ROOT / "examples" / "lightest_octet.toml")
REQUIRED, LEVEL = STUDY.design.require["[1 0 0]"], STUDY.design.require_level

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, pool_for(LocalWorkers(processes=True), "auto", 0, 64) as pool:
        fresh = uq.run(STUDY, f"{folder}/design.zarr", pool.client)
        design = uq.open_results(f"{folder}/design.zarr", "design")
        table("the design", "thickness", "iterations", "CVaR on its own seeds", "on fresh seeds")
        tail = uq.cvar(fresh.young_modulus[:, 0], LEVEL, "lower", confidence=0.95)
        tails = (
            f"{mid:.3f} ({low:.3f} to {high:.3f})" for mid, low, high in (REQUIRED * design.reserve.values, tail.values)
        )
        row("", f"{design.optimum['thickness']:.4f}", design.sizes["iteration"], *tails)

        brute = STUDY.replace(design=None, seed=1, baselines=False)
        sizes, tails = [0.16, 0.17, 0.18, 0.19], []
        table("the sweep", "CVaR")
        for size in sizes:  # A swept parameter cannot also vary, so each size is a study of its own.
            results = uq.run(
                brute.replace(model=STUDY.model.replace(thickness=size)), f"{folder}/{size}.zarr", pool.client
            )
            tails.append(float(uq.cvar(results.young_modulus[:, 0], LEVEL, "lower")))
            row(size, f"{tails[-1]:.3f}")
        row(f"{np.interp(REQUIRED, tails, sizes):.4f}", REQUIRED)
