"""What runs on the GPU gives the CPU's results, stays there, and is recorded as such."""

from collections import Counter
from typing import ClassVar

import numpy as np
import pytest
from distributed import get_worker

import uqengine as uq
from cases import POROUS, ROCK, ROUGH_OCTET, small_study, toy_sized
from cluster.rig import wait_until
from cuda_path.stand_in import arrays
from cuda_path.stand_in.modules import installed
from uqengine.cluster.local import LocalWorkers, pool_for
from uqengine.mechanics.materials.assignment import material_law
from uqengine.microstructure.draw import Draw
from uqengine.microstructure.sampling import draw_labels
from uqengine.resources import select_device
from uqengine.voxels.components import Components
from uqengine.voxels.grid import Grid, member_width
from uqengine.voxels.regridding import fullest, regridded, smoothed, thickened, with_scaled_volume
from uqkernels.library import is_on_gpu, on_host

pytestmark = [pytest.mark.cuda, toy_sized]
on_a_gpu = pytest.mark.parametrize("device", ["stand-in", "gpu"], indirect=True)
GREY = uq.sample(ROCK, (10, 9, 8), 2, partial_volume=True, device="cpu").values
PUSH = uq.Uniaxial(strain=-0.01, steps=1)


@on_a_gpu
@pytest.mark.parametrize(
    "change",
    [
        lambda image: regridded(image, (13, 6, 8)),
        lambda image: fullest((4 * image).astype(np.uint8), 4),
        lambda image: thickened(smoothed(image > 0.5)),
        lambda image: with_scaled_volume(image, 0.8),
    ],
)
def test_an_image_is_regridded_where_it_is(device, change):
    found = change(select_device(device).to_device(GREY))
    assert is_on_gpu(found)
    assert np.abs(on_host(found).astype(float) - change(GREY)).mean() < 1e-3


@on_a_gpu
def test_connectivity_and_widths_are_those_of_the_host(device):
    for solid, mirrored in ((GREY > 0.5, ()), (GREY < 0.1, (0, 2)), (np.eye(6, dtype=bool), ())):
        resident = select_device(device).to_device(solid)
        ours, theirs = Components(resident, mirrored), Components(solid, mirrored)
        assert (ours.count, ours.load_paths) == (theirs.count, theirs.load_paths)
        assert member_width(resident) == member_width(solid)


@on_a_gpu
@pytest.mark.parametrize("structure", [None, ROUGH_OCTET.structure])
def test_a_resampled_model_is_built_on_the_device(device, structure):
    source, shape = (ROUGH_OCTET, 20) if structure else (ROCK.replace(length=0.08, level=0), 21)
    scans = [uq.sample(source, shape, seed, partial_volume=True, device="cpu") for seed in range(2)]
    model = uq.Resampled(scans=scans, structure=structure)
    ours, theirs = (draw_labels(model, Grid.of(16), 3, name) for name in (device, "cpu"))
    assert (ours != theirs).mean() < 1e-3
    assert is_on_gpu(model._built(Draw(Grid.of(16), 3, select_device(device))))  # And not built on the host and copied.


@on_a_gpu
@pytest.mark.parametrize("boundary", ["periodic", "mirror", "platens"])
def test_hot_spots_are_those_of_the_cpu(device, boundary):
    load = PUSH.replace(direction=(1, 1, 0)) if boundary == "mirror" else PUSH
    with pytest.warns(uq.ResultWarning, match="length is only|touches a platen"):
        ours, theirs = (
            uq.hot_spots(GREY, POROUS, load, length=3, boundary=boundary, device=d) for d in (device, "cpu")
        )
    np.testing.assert_allclose(ours.concentration, theirs.concentration, atol=0.02)
    np.testing.assert_allclose(ours.exceeded, theirs.exceeded, rtol=0.01)


@on_a_gpu
def test_a_periodic_grey_frame_buckles_as_on_the_cpu(device):
    walls = np.clip(2.3 - np.abs(np.arange(32) - 15.5), 0, 1) + 0.05 * (np.arange(32) == 13)
    image = np.maximum(walls[:, None], walls).clip(0, 1)
    ours, theirs = (uq.buckle(image, POROUS, PUSH, device=name) for name in (device, "cpu"))
    assert ours.critical_stress == pytest.approx(float(theirs.critical_stress), rel=2e-3)
    np.testing.assert_array_equal(ours.wave, theirs.wave)


def cost_of_an_iteration(solve):
    costs = []
    for tolerance in (1e-2, 1e-4):
        with installed():
            iterations = int(solve(tolerance).iterations)
            costs.append(Counter(arrays.counts, iterations=iterations))
    extra = costs[1] - costs[0]
    return tuple(extra[name] / extra["iterations"] for name in ("launches", "transforms", "allocations"))


@pytest.mark.parametrize(("image", "cost"), [(GREY, (11, 6, 0)), (GREY[0], (9, 4, 0))])
def test_what_an_iteration_between_mirrors_costs(image, cost):
    solids = POROUS | {0: uq.Elastic(young=10, poisson=0.3)}
    assert cost_of_an_iteration(lambda aim: uq.deform(image, solids, PUSH, boundary="mirror", tolerance=aim)) == cost


def test_what_an_iteration_of_conduction_costs():
    assert cost_of_an_iteration(lambda aim: uq.conduct(GREY, {1: 7, 0: 0}, tolerance=aim))[:2] == (6, 2)


def test_empty_space_is_neither_read_nor_written():
    labels = np.zeros((4, 5, 40), np.uint16)
    labels[:, 1, 20:23] = 1
    with installed():
        mesh = select_device("cuda").mesh(labels, material_law([uq.Void(), POROUS[1]]), (1, 1, 1), 0.7, np.float32)
        far = (slice(None), slice(None), 3)
        mesh.increment[far] = mesh.direction[far] = np.nan
        assert np.isfinite(mesh.balance(np.eye(6)[0], plastic=True).residual)
        assert np.array_equal(np.isfinite(mesh._stress.get()).all(axis=0), labels > 0)  # New memory is NaN here.
        mesh.advance(1.0, 0.0, 0.0, 1.0)
        assert not mesh.gradient[far].get().any()


def test_several_solves_share_a_gpu_each_on_its_own_stream(tmp_path):
    """The stand-in refuses an array of another thread's stream, such as the structure's cached distances."""

    def stream(phase, curve):
        place = f"{get_worker().name}-{arrays.current_gpu()}"
        (tmp_path / f"at {place} on {id(arrays.current.stream)}").touch()
        wait_until(lambda: len(list(tmp_path.glob("at *"))) == 8)
        return 0

    study = small_study(model=ROUGH_OCTET, samples=16, loads=[PUSH], quantities={"none": stream}, baselines=False)
    with installed(gpus=2, memory=16e9):
        results = uq.run(study, tmp_path / "out.zarr")
    assert results.none.notnull().all()
    assert sorted(Counter(path.name.split()[1] for path in tmp_path.glob("at *")).values()) == [4, 4]


class Fraction(uq.Analysis):
    name = "own"
    outputs: ClassVar = {"own_fraction": uq.Output("fraction")}

    def solve(self, case):
        return {"own_fraction": case.phase.mean()}


def test_only_work_that_ran_on_the_gpu_is_recorded_as_such(tmp_path):
    study = small_study(samples=2, loads=[PUSH], analyses=[Fraction()], baselines=False)
    with installed():
        results = uq.run(study, tmp_path / "out.zarr")
    names = results.device.flag_meanings.split()
    found = {name: {names[code] for code in results[name].values.flat} for name in ("device", "own_device")}
    assert found == {"device": {"cuda"}, "own_device": {"cpu"}}


@pytest.mark.parametrize(
    ("task_memory", "tasks", "threads"), [(1e6, 100, 4), (1e6, 3, 2), (1e9, 100, 3), (4e9, 100, 1)]
)
def test_a_gpu_takes_as_many_tasks_as_fit(task_memory, tasks, threads, monkeypatch):
    monkeypatch.setattr("uqengine.cluster.local.host_memory", lambda: 10**11)
    with installed(gpus=2, memory=16e9), pool_for(LocalWorkers(), "auto", task_memory, tasks) as pool:
        assert list(pool.client.nthreads().values()) == [threads] * 2
