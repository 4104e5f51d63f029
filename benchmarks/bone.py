"""How close the level-set models come to trabecular bone: python benchmarks/bone.py"""

import numpy as np
from inputs import ELASTIC_POROUS, SCANS, row, table

import uqengine as uq
from uqengine.cluster.local import LocalWorkers, pool_for

SAMPLES = 4
PLAIN = uq.Model(structure=uq.Uniform(level=-0.9), noise=uq.Matern(length=0.05), alpha=0.5)
# Label 1 of folded noise is where it is large, so the connected sheets between are label 0.
MODELS = {
    "plain": (PLAIN, 1),
    "folded, bone where it is small": (PLAIN.replace(noise=uq.Matern(length=0.15, folded=True), level=-0.25), 0),
}


def bone_at(binning):
    """Segmented at the scanner's resolution, so that binning gives the partial volumes."""
    return uq.read_scan(uq.read_scan(SCANS / "bone", crop=[(0, 192)] * 3), bin=binning, partial_volume=True)


def as_label(shares, label):
    return shares if label else shares.copy(data=1 - shares.values)


def measured(solids):
    descriptors = [uq.describe(solid) for solid in solids]
    moduli = [
        uq.young_modulus(uq.homogenize(solid, ELASTIC_POROUS, tolerance=0.01).stiffness, np.eye(3)) for solid in solids
    ]
    return sum(descriptors) / len(solids), ", ".join(f"{value:.2f}" for value in np.mean(moduli, axis=0))


if __name__ == "__main__":
    scan = bone_at(3)
    wanted, moduli = measured([scan])
    table("", "fraction", "surface area", "miss of autocorrelation", "of the interface's", "E along x, y, z, GPa")
    row("the scan", f"{wanted.volume_fraction:.3f}", f"{wanted.surface_area:.2f}", "", "", moduli)
    with pool_for(LocalWorkers(processes=True), "auto", 0, 64) as pool:
        for name, (guess, bone) in MODELS.items():
            fit = uq.calibrate(
                guess, as_label(scan, bone), free=["level", "length"], client=pool.client, tolerance=1e-3
            )
            found, moduli = measured(
                [as_label(uq.sample(fit.model, 64, seed, partial_volume=True), bone) for seed in range(SAMPLES)]
            )
            misses = [
                np.linalg.norm(found[key] - wanted[key]) / np.linalg.norm(wanted[key])
                for key in ("autocorrelation", "interface_autocorrelation")
            ]
            name += "" if fit.converged else " (not converged)"
            row(
                name,
                f"{found.volume_fraction:.3f}",
                f"{found.surface_area:.2f}",
                *(f"{miss:.0%}" for miss in misses),
                moduli,
            )
