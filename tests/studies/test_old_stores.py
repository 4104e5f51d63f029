import shutil

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import DATA, toy_sized, warnings_of
from uqengine.cli import main
from uqengine.store.location import Location
from uqengine.store.reader import find_damage
from uqengine.store.rows import Table

pytestmark = toy_sized


def test_a_store_of_format_1_opens_whole_and_extends(tmp_path):
    shutil.unpack_archive(DATA / "format-1.zarr.zip", old := tmp_path / "old.zarr")
    study = uq.read_study(DATA / "format-1.toml")
    kept = uq.open_results(old).compute()
    extended, fresh = (uq.run(study.replace(samples=4), path, device="cpu") for path in (old, tmp_path / "fresh.zarr"))
    xr.testing.assert_equal(extended.drop_vars(set(extended) - set(kept)).isel(sample=slice(3)), kept)
    for name in ("seed", "phase", "status"):
        xr.testing.assert_equal(extended[name], fresh[name])
    for name in ("stress", "stiffness", "young_modulus"):
        xr.testing.assert_allclose(extended[name], fresh[name], rtol=2e-3, atol=1e-3 * float(fresh[name].max()))
    assert set(kept.young_modulus.idxmin("load").values) <= set(kept["load"].values)
    assert uq.open_results(old, "designed").status.values.tolist() == [[1, 1]]


def test_the_further_groups_of_format_1_open_and_are_kept(tmp_path, client):
    shutil.unpack_archive(DATA / "format-1-groups.zarr.zip", old := tmp_path / "old.zarr")
    study = uq.read_study(shutil.copy(DATA / "format-1-groups.toml", tmp_path))
    for seed in (1, 2, 3):
        np.save(tmp_path / f"{seed}.npy", uq.sample(study.model, study.shape, seed, device="cpu"))
    groups = ("", "designed", "scans", "coarser", "finer", "coarse", "calibration", "intervals")
    kept = {group: uq.open_results(old, group).compute() for group in groups}
    assert uq.run(study.replace(samples=7), old, client, device="cpu").status.all()
    for group, before in kept.items():
        now = uq.open_results(old, group).isel({dim: slice(size) for dim, size in before.sizes.items()})
        xr.testing.assert_allclose(now.drop_vars(set(now) - set(before)), before, rtol=1e-12)


def test_a_design_of_format_1_goes_on_where_it_stopped(tmp_path, client):
    shutil.unpack_archive(DATA / "format-1-design.zarr.zip", old := tmp_path / "old.zarr")
    begun = uq.open_results(old, "design").level.values
    assert uq.run(uq.read_study(DATA / "format-1-design.toml"), old, client, device="cpu").stiffness_status.all()
    design = uq.open_results(old, "design")
    assert (len(begun), design.level.values[:2].tolist()) == (2, begun.tolist())
    assert 1 <= design.reserve.sel(statistic="estimate") < 1.2


def test_a_store_of_format_2_still_matches_its_checksums(tmp_path):
    shutil.unpack_archive(DATA / "format-2.zarr.zip", old := tmp_path / "old.zarr")
    assert find_damage(Location.of(old)) == []
    assert uq.open_results(old).status.all()


GROUPS = ("", "designed", "scans", "calibration", "intervals")


@pytest.fixture
def released(tmp_path):
    """A store as the first release wrote it, its study, and its groups as plain xarray reads them."""
    shutil.unpack_archive(DATA / "format-1-released.zarr.zip", old := tmp_path / "old.zarr")
    study = uq.read_study(shutil.copy(DATA / "format-1-released.toml", tmp_path))
    np.save(tmp_path / "1.npy", uq.sample(study.model, study.shape, 1, device="cpu"))
    return old, study, {group: xr.open_zarr(old, group=group or None).compute() for group in GROUPS}


def assert_holds(store, kept, rtol):
    for group, before in kept.items():
        now = uq.open_results(store, group).isel({dim: slice(size) for dim, size in before.sizes.items()})
        for name, values in before.variables.items():
            if values.dtype.kind == "f":
                np.testing.assert_allclose(now[name], values, rtol=0, atol=rtol * np.nan_to_num(abs(values)).max())
            elif not rtol or "iterations" not in name:
                assert now[name].values.tolist() == values.values.tolist()


@pytest.mark.faults
def test_a_released_store_opens_whole_reports_and_extends_though_its_migration_is_cut_short(
    released, client, monkeypatch
):
    old, study, kept = released
    assert main(["status", str(old)]) == main(["report", str(old), "-o", str(old.with_suffix(".html"))]) == 0
    assert "3 of 3 load paths done" in old.with_suffix(".html").read_text("utf-8")
    recover = Table.recover

    def dying(table, *arguments):
        recover(table, *arguments)
        raise OSError("the power is cut")

    with monkeypatch.context() as patch:
        patch.setattr(Table, "recover", dying)
        with pytest.raises(uq.RunError, match="the power is cut"):
            uq.run(study.replace(samples=4), old, client, device="cpu")
    assert uq.open_results(old).format_version == 1
    assert_holds(old, kept, 0)

    results = uq.run(study.replace(samples=5), old, client, device="cpu")
    assert (results.format_version, results.status.values.tolist()) == (3, [[1]] * 5)
    assert_holds(old, kept, 0)
    assert np.isnan(results.void_share.values[:3]).all()  # Solved again, they would have one.
    (old / "yield_strength/c/0/0").unlink()
    assert main(["status", str(old)]) == 1


LOSSES = ["stress/c/0/0/0", "young_modulus/c/0/0", "local_stress/c/1/0/2/0/0", "seed/c/0", "scans/phase/c/0/0/0"]


@pytest.mark.faults
def test_format_1_is_checked_as_far_as_it_can_be_and_mended(released, client):
    old, study, kept = released
    for chunk in (*LOSSES, "stiffness/c/0/0/0", "load/c/0", "intervals/level/c/0"):
        data = (old / chunk).read_bytes()
        (old / chunk).unlink() if chunk != "intervals/level/c/0" else (old / chunk).write_bytes(data[:9])
        assert find_damage(Location.of(old)), chunk
        (old / chunk).write_bytes(data)
    for chunk in LOSSES:
        (old / chunk).unlink()
    uq.run(study, old, client, device="cpu")
    assert_holds(old, kept, 2e-3)


@pytest.mark.slow
def test_a_store_of_the_second_release_reports_and_extends_without_mixing_results(tmp_path, client):
    """That release could not work out its error budget, since the study has both a calibration and buckling."""
    shutil.unpack_archive(DATA / "format-2-released.zarr.zip", old := tmp_path / "old.zarr")
    study = uq.read_study(shutil.copy(DATA / "format-2-released.toml", tmp_path))
    for seed in (1, 2):
        np.save(tmp_path / f"{seed}.npy", uq.sample(study.model, study.shape, seed, device="cpu"))
    kept = {group: xr.open_zarr(old, group=group or None).compute() for group in GROUPS}
    assert_holds(old, kept, 0)
    assert uq.error_budget(old).critical_stress.sel(source="total").notnull().all()
    for command, name in (("report", "report.html"), ("export", "card.inp"), ("export", "table.csv")):
        assert main([command, str(old), "-o", str(tmp_path / name)]) == 0

    results, warned = warnings_of(uq.run, study.replace(samples=4), old, client, device="cpu")
    assert (results.format_version, find_damage(Location.of(old))) == (3, [])
    assert_holds(old, {group: own.drop_vars(filter(is_hot_spot, own)) for group, own in kept.items()}, 0)
    # The hot spots have been corrected since, so all are solved again. The solid keeps its earlier curve.
    assert results.hot_spot_worst_reversed.notnull().all()
    assert any("elongation was taken as total strain" in text for text in warned)
    image, load = results.phase[3].values, study.loads[0]
    earlier = study.materials[1].replace(elongation=0.04 - 1000 / 110e3)
    alone = warnings_of(uq.deform, image, {1: earlier, 0: uq.Void()}, load, boundary="periodic", device="cpu")[0]
    np.testing.assert_allclose(results.stress[3, 0], alone.stress, rtol=2e-3)


def is_hot_spot(name):
    return name.startswith("hot_spot")
