"""The figures of docs/guides/scans.md: python benchmarks/segmentation.py

The solid fraction of blurred gyroid sheets, and how often crops of the real bone draw a warning of an artefact.
"""

import os
import re
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from uqengine.scans.io.options import ScanOptions
from uqengine.scans.reading import Reading

ARTEFACTS = re.compile("cupping|three phases|end plate|jumps|ring artefacts|wrong sign")


def sheet(voxels, level, cells=3, fine=3):
    x, y, z = np.ix_(*[(np.arange(fine * voxels) + 0.5) * 2 * np.pi / (fine * voxels)] * 3)
    solid = abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)) < level
    return np.tile(solid.reshape([voxels, fine] * 3).mean(axis=(1, 3, 5)), [cells] * 3)


def thin_walls():
    print("wall, blur: error without and with the correction, the stated uncertainty, warnings")
    for voxels, level in ((16, 0.4), (24, 0.4), (32, 0.4), (32, 0.55)):
        truth = sheet(voxels, level)
        wall = truth.mean() * voxels / 3.09  # The gyroid's area in a unit cell.
        for blur in (0.6, 1.0):
            noise = np.random.default_rng(0).normal(0, 0.04, truth.shape)
            grey = gaussian_filter(truth, blur, mode="wrap") + noise
            plain, scan = (Reading(grey, ScanOptions(), corrects_thin_walls=on).with_histogram()[0] for on in (0, 1))
            errors = [f"{each.solid_fraction / truth.mean() - 1:+.1%}" for each in (plain, scan)]
            stated = f"{scan.fraction_error / truth.mean():.0%}"
            print(f"{wall:.1f}, {blur}:", *errors, stated, len(scan.attrs.get("warnings", ())))


def false_alarms(folder, count=20):
    bone, random = Reading(folder, ScanOptions()).unsegmented().values, np.random.default_rng(7)
    for edge in (48, 64, 100):
        crops = (bone[tuple(slice(at, at + edge) for at in random.integers(0, 200 - edge, 3))] for _ in range(count))
        scans = (Reading(crop, ScanOptions()).with_histogram()[0] for crop in crops)
        alarms = sum(any(map(ARTEFACTS.search, scan.attrs.get("warnings", ()))) for scan in scans)
        print(f"bone, {edge}³: {alarms} of {count} crops warn of an artefact")


if __name__ == "__main__":
    thin_walls()
    if "UQENGINE_SCANS" in os.environ:
        false_alarms(Path(os.environ["UQENGINE_SCANS"], "bone"))
