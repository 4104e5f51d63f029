import shutil

import numpy as np
import xarray as xr

import uqengine as uq
from cases import DATA, toy_sized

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
