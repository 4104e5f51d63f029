"""Timing one whole small study, from drawing its samples to writing its store."""

import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

from uqengine.errors import ResultWarning
from uqengine.mechanics.materials.solids import J2, Void
from uqengine.mechanics.problem.loads import Uniaxial
from uqengine.microstructure.hybrid import Model
from uqengine.microstructure.noise import Matern
from uqengine.microstructure.structures.lattices import Octet
from uqengine.studies.job import run
from uqengine.studies.study import Study
from uqengine.variables import MODULUS, STRENGTH

SAMPLES = 8
LARGEST_EDGE = 64


class StudyTiming(NamedTuple):
    seconds: float
    modulus: float
    strength: float
    """It and the modulus are means over the samples, in MPa."""


def timed_study(device: str, edge: int) -> StudyTiming:
    """Compresses samples of a rough titanium octet on a local cluster. The time is that of the clock."""
    study = Study(
        model=Model(structure=Octet(thickness=0.2), noise=Matern(length=0.04), alpha=0.02),
        materials={1: J2(young=114e3, poisson=0.34, yield_stress=880, hardening=700), 0: Void()},
        loads=(Uniaxial(direction=(0, 0, 1), strain=-0.02, steps=10),),
        shape=(edge, edge, edge),
        samples=SAMPLES,
        partial_volume=True,
        baselines=False,
        budget=False,
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        # A first, tiny run compiles the kernels.
        run(study.replace(shape=(8, 8, 8), samples=1), Path(folder) / "first.zarr", device=device)
        start = time.perf_counter()
        results = run(study, Path(folder) / "timed.zarr", device=device)
        seconds = time.perf_counter() - start
        return StudyTiming(seconds, *(float(results[name].mean(skipna=False)) for name in (MODULUS, STRENGTH)))
