"""The share of a worker's CPU time that a GPU would leave on the host: python benchmarks/host_share.py --help

Each case runs twice through the public functions, and only the time inside the worker's tasks counts.

- On the CPU, that time is the whole.
- On the CUDA path, with the tests' stand-in for CuPy, the time inside kernels, transforms and other CuPy calls is
  subtracted. What is left is the host's: Python, NumPy and SciPy, copies to and from the device, and the store.

The share is the second over the first, so the stand-in's own speed does not enter it. It leaves out what a worker does
only once, such as loading kernels and preparing the scans. It also leaves out CuPy's own cost for each call, which
cannot be measured without a GPU, so the calls are counted. Filling the caches on the device does count.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import contextmanager, nullcontext
from functools import partial, wraps
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.ndimage

import uqengine as uq
from uqengine.cluster import tasks
from uqengine.cluster.local import LocalWorkers
from uqengine.store.fields import FieldStore
from uqkernels.cpu.threads import thread_limit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from cuda_path.stand_in import arrays
from cuda_path.stand_in.modules import installed, single_threaded

OCTET = uq.Model(structure=uq.Octet(thickness=0.165), noise=uq.Matern(length=0.04), alpha=0.02)
MATERIALS = {1: uq.J2(young=114e3, poisson=0.34, yield_stress=880, hardening=700), 0: uq.Void()}
PUSH = uq.Uniaxial(direction=(0, 0, 1), strain=-0.02, steps=10)


def struts(edge):
    scans = [uq.sample(OCTET, 40, seed, partial_volume=True, device="cpu") for seed in range(4)]
    return {"model": uq.Resampled(scans=scans, structure=OCTET.structure)}


def patches(edge):
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(edge,) * 3), edge / 24)
    return one_step(model=uq.Resampled(scans=[(noise > -0.3 * noise.std()).astype(np.uint8)]))(edge)


def only(**keys):
    return lambda edge: {"loads": [], **keys}


def one_step(**keys):
    """With a load of one elastic step, so that a long load path does not hide the rest."""
    return lambda edge: {"loads": [PUSH.replace(strain=-1e-4, steps=1)], **keys}


STUDIES = {
    "fitted": lambda edge: {},
    "binary": lambda edge: {"partial_volume": False},
    "extrapolated": lambda edge: {"resolution": "extrapolate"},
    "platens": lambda edge: {"boundary": "platens"},
    "struts": struts,
    "patches": patches,
    "stiffness": only(stiffness=True),
    "yield_surface": only(yield_surface=True),
    "conduction": only(conductivity={1: 7.0, 0: 0.0}),
    "hot_spots": one_step(hot_spots=0.1),
    "buckling": one_step(buckling=True),
    "crush": only(crush={"strain": 0.02, "speed": 10}),
}


def study_of(case, edge, samples):
    keys = {"model": OCTET, "materials": MATERIALS, "loads": [PUSH], "shape": edge, "partial_volume": True}
    study = uq.Study(**keys | STUDIES[case](edge), samples=samples, baselines=False, budget=False)

    def run(device):
        with tempfile.TemporaryDirectory() as folder:
            results = uq.run(study, Path(folder) / "out.zarr", LocalWorkers(1), device=device)
            failures = [str(text) for name in results if name.endswith("failure") for text in results[name].values.flat]
        if any(failures):
            raise RuntimeError(max(failures))

    return run


def calibration_of(edge):
    scan = uq.sample(OCTET, edge, 99, device="cpu")
    fit = partial(uq.calibrate, OCTET.replace(thickness=0.18, alpha=0.03), scan, tolerance=0.01, client=LocalWorkers(1))
    return lambda device: fit(device=device)


@contextmanager
def timing_the_worker():
    """Yields its seconds, those of the device among them, and its calls to the device."""
    spent, opened = Counter(), tasks._function

    def timed(function):
        def task(*arguments):
            before = Counter(worker=time.thread_time(), device=arrays.device_seconds(), calls=arrays.device_calls())
            with thread_limit(1):
                result = function(*arguments)
            spent.update(worker=time.thread_time(), device=arrays.device_seconds(), calls=arrays.device_calls())
            spent.subtract(before)
            return result

        return task

    def with_its_threads(method):
        """Zarr compresses and writes in threads of its own."""

        @wraps(method)
        def call(*arguments):
            process, thread = time.process_time(), time.thread_time()
            result = method(*arguments)
            seconds = time.process_time() - process
            spent.update(worker=seconds - (time.thread_time() - thread), store=seconds)
            return result

        return call

    with (
        mock.patch.object(tasks, "_function", lambda parcel: timed(opened(parcel))),
        mock.patch.multiple(
            FieldStore, **{name: with_its_threads(getattr(FieldStore, name)) for name in ("read", "write")}
        ),
    ):
        yield spent


def measured(run, device):
    with installed() if device == "cuda" else nullcontext(), single_threaded(), timing_the_worker() as spent:
        run(device)
    return spent


def main():
    cases = [*STUDIES, "calibration"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="case", help=f"any of {', '.join(cases)}; by default all")
    parser.add_argument("--size", type=int, default=128, help="the edge of the samples, in voxels")
    parser.add_argument("--samples", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"there is no case {unknown.pop()!r}")
    warnings.simplefilter("ignore", uq.ResultWarning)
    print(f"{'case':<14}{'CPU, s':>9}{'host, s':>9}{'of it store':>13}{'calls':>9}{'share':>9}{'speed-up limit':>16}")
    for case in options.cases or cases:
        run = calibration_of(options.size) if case == "calibration" else study_of(case, options.size, options.samples)
        # A first run loads the kernels, and prepares any scans.
        first = options.size if case in ("struts", "patches") else 12
        (calibration_of(first) if case == "calibration" else study_of(case, first, 1))("cpu")
        whole, on_gpu = measured(run, "cpu")["worker"], measured(run, "cuda")
        host = on_gpu["worker"] - on_gpu["device"]
        print(
            f"{case:<14}{whole:>9.2f}{host:>9.3f}{on_gpu['store']:>13.3f}{on_gpu['calls']:>9}"
            f"{100 * host / whole:>7.1f} %{whole / host:>16.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
