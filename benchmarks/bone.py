"""How close the level-set models come to trabecular bone: python benchmarks/bone.py"""

import tempfile

import numpy as np
from inputs import ELASTIC_POROUS, SCANS, row, table

import uqengine as uq
from uqengine.cluster.local import LocalWorkers, pool_for

SAMPLES = 4
PLAIN = uq.Model(structure=uq.Uniform(level=-0.9), noise=uq.Matern(length=0.05), alpha=0.5)
TURNED = uq.Matern(length=0.05, lengthscales=(1, 1.2, 1.5), rotation=(5, 5, 5))
SHAPE = ["lengthscale_2", "lengthscale_3", "rotation_1", "rotation_2", "rotation_3"]
# Label 1 of folded noise is where it is large, so the connected sheets between are label 0.
MODELS = {
    "plain": (PLAIN, 1, []),
    "folded, bone where the noise is large": (
        PLAIN.replace(noise=uq.Matern(length=0.05, folded=True), level=-1.3),
        1,
        [],
    ),
    "folded, bone where it is small": (PLAIN.replace(noise=uq.Matern(length=0.15, folded=True), level=-0.25), 0, []),
    "anisotropic": (PLAIN.replace(noise=TURNED), 1, SHAPE),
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


def with_a_modulus(client):
    """The plain model at 48³, also asked for the scan's mean modulus. A fit's own solves are binary, so all are."""
    scan = uq.read_scan(SCANS / "bone", crop=[(0, 192)] * 3, bin=4)
    modulus = float(uq.young_modulus(uq.homogenize(scan, ELASTIC_POROUS, tolerance=0.01).stiffness, np.eye(3)).mean())
    table("", "level", "length", "fraction", "surface area", "E, GPa")
    row("the scan", "", "", f"{scan.mean():.3f}", f"{uq.describe(scan).surface_area:.2f}", f"{modulus:.2f}")
    for title, moduli in (("geometry alone", {}), ("with the modulus", {"[1 0 0]": modulus})):
        study = uq.Study(
            model=PLAIN,
            calibration={"scans": [scan], "moduli": moduli, "tolerance": 0.01},
            materials=ELASTIC_POROUS,
            loads=[uq.Uniaxial(steps=1)],
            shape=48,
            samples=24,
            baselines=False,
            solver={"tolerance": 0.03},
            quantities={"area": lambda phase: uq.describe(phase).surface_area},
        )
        with tempfile.TemporaryDirectory() as folder:
            found = uq.summarize(uq.run(study, folder, client)).squeeze()
        means, (mean, upper) = found.sel(statistic="mean"), found.young_modulus.sel(statistic=["mean", "upper"])
        row(
            title,
            *(f"{means[name]:.3f}" for name in ("level", "length", "volume_fraction", "area")),
            f"{mean:.2f} ± {upper - mean:.2f}",
        )


if __name__ == "__main__":
    scan = bone_at(3)
    wanted, moduli = measured([scan])
    table("", "fraction", "surface area", "miss of autocorrelation", "of the interface's", "E along x, y, z, GPa")
    row("the scan", f"{wanted.volume_fraction:.3f}", f"{wanted.surface_area:.2f}", "", "", moduli)
    with pool_for(LocalWorkers(processes=True), "auto", 0, 64) as pool:
        for name, (guess, bone, more) in MODELS.items():
            fit = uq.calibrate(
                guess, as_label(scan, bone), free=["level", "length", *more], client=pool.client, tolerance=1e-3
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
        with_a_modulus(pool.client)
