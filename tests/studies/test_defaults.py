"""What a study saves by its defaults, and that its results stay the same however it is run."""

import json
import shutil
import threading
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import DATA, POROUS, TRUSS
from uqengine.analyses.declaration import Status
from uqengine.cluster.dispatch import Crash, Dispatcher
from uqengine.cluster.local import LocalWorkers, Pool
from uqengine.store.location import Location
from uqengine.store.roles import refined_groups
from uqengine.studies import work
from uqengine.studies.planning.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")
STUDY = uq.Study(
    model=TRUSS,
    materials=POROUS,
    loads=[uq.Uniaxial(strain=0.008, steps=6)],
    stiffness=True,
    shape=(48, 48),
    samples=2,
    resolution="extrapolate",
    baselines=False,
)
GROUPS = ("", *refined_groups(""))


def run(study, store, workers=1):
    uq.run(study, store, LocalWorkers(workers), device="cpu")
    return [uq.open_results(store, group).compute() for group in GROUPS]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """The store, its groups, and how often each image was drawn."""
    store, drawn, draw = tmp_path_factory.mktemp("defaults") / "out.zarr", Counter(), work.draw_image

    def counted(model, grid, seed, *more):
        drawn[grid.shape, seed] += 1
        return draw(model, grid, seed, *more)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(work, "draw_image", counted)
        return store, run(STUDY, store, workers=2), drawn


def test_each_image_is_drawn_once(solved):
    assert list(solved[2].values()) == [1] * 6


def test_an_extrapolation_relaxes_the_tolerance_unless_one_is_given(solved, tmp_path):
    (store, default, _), explicit = solved, run(STUDY.replace(solver={"tolerance": 1e-3}), tmp_path / "out.zarr")
    for ours, theirs in zip(default, explicit, strict=True):
        assert theirs.solver_error.max() <= 1e-3 < ours.solver_error.max() <= 5e-3
        assert 0 < ours.stiffness_solver_error.max() <= 5e-3
        assert ours.iterations.sum() < 0.7 * theirs.iterations.sum()
    found, wanted = (uq.extrapolated(own).sel(statistic="estimate") for own in (store, tmp_path / "out.zarr"))
    for name in ("young_modulus", "yield_strength", "stress"):
        np.testing.assert_allclose(found[name], wanted[name], rtol=3e-3)
    alone = uq.deform(explicit[0].phase[0].values, POROUS, STUDY.loads[0], tolerance=1e-3, device="cpu")
    np.testing.assert_array_equal(explicit[0].stress[0, 0], alone.stress)


@pytest.mark.parametrize("lost", [GROUPS[0], pytest.param(GROUPS[1], marks=pytest.mark.slow)])
def test_a_grid_that_is_solved_again_starts_from_the_same_coarser_solution(solved, tmp_path, lost):
    store = shutil.copytree(solved[0], tmp_path / "out.zarr")
    for chunk in ("stress/c/0/0/0", "stiffness/c/0/0/0"):
        (store / lost / chunk).unlink()
    for again, first in zip(run(STUDY, store), solved[1], strict=True):
        xr.testing.assert_equal(again, first)


@pytest.mark.slow
def test_an_extrapolation_that_is_added_later_keeps_the_tolerance_of_its_store(tmp_path):
    uq.run(STUDY.replace(resolution=None, partial_volume=True, samples=1), tmp_path / "out.zarr", device="cpu")
    for _ in range(2):
        assert all(group.solver_error.max() <= 1e-3 for group in run(STUDY, tmp_path / "out.zarr"))


@pytest.mark.slow
def test_the_differences_in_a_sweep_survive_the_relaxed_tolerance(tmp_path):
    swept = STUDY.replace(sweep={"thickness": [0.2, 0.202, 0.204, 0.206]}, stiffness=False, samples=1)
    default, explicit = (
        np.log(run(swept.replace(solver=solver), tmp_path / f"{len(solver)}.zarr")[0].yield_strength).diff("thickness")
        for solver in ({}, {"tolerance": 5e-4})
    )
    np.testing.assert_allclose(default, explicit, rtol=0.1)


def test_a_store_of_a_release_keeps_its_tolerance(tmp_path):
    shutil.unpack_archive(DATA / "format-1.zarr.zip", old := tmp_path / "old.zarr")
    study = uq.read_study(DATA / "format-1.toml")
    assert study.solver.tolerance is None
    plan = Plan(study, Location.of(old))
    plan.starting_point()
    assert plan.for_workers.solver.tolerance == json.loads(plan.attributes["study"])["solver"]["tolerance"] == 1e-3


@pytest.mark.slow
def test_a_fine_grid_that_kills_its_worker_leaves_the_coarser_ones_solved(solved, tmp_path, monkeypatch):
    plain = Dispatcher.map

    def deadly(dispatcher, units, count):
        for results in plain(dispatcher, units, count):
            yield [(unit, Crash() if unit[:3] == ("", "", (1,)) else rows) for unit, rows in results]

    monkeypatch.setattr(Dispatcher, "map", deadly)
    fine, *coarser = run(STUDY, tmp_path / "out.zarr")
    assert fine.status.values.ravel().tolist() == [Status.DONE, Status.WORKER_DIED]
    for again, first in zip(coarser, solved[1][1:], strict=True):
        xr.testing.assert_equal(again, first)


@pytest.mark.parametrize(("threads", "sizes"), [(1, [3] * 4), (2, [3, 3, 3, 1, 1, 1]), (12, [1] * 12)])
def test_the_solves_of_an_image_travel_together_unless_workers_would_idle(threads, sizes):
    pool = Pool(SimpleNamespace(cluster=None))
    dispatcher = Dispatcher(pool, abs, threading.Event(), data=lambda item: item // 3)
    dispatcher._slots, dispatcher._unsent = threads, 12
    assert [len(batch) for batch in dispatcher._batches(iter(range(12)))] == sizes
