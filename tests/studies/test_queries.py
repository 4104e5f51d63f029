"""A store answers plain xarray."""

import shutil

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import DATA, POROUS, small_study, toy_sized, warnings_of
from uqengine.store import legacy
from uqengine.store.location import Location
from uqengine.store.reader import open_groups

pytestmark = toy_sized


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("queries") / "out.zarr"
    uq.run(
        small_study(stiffness=True, conductivity={1: 7.0, 0: 1.0}, resolution={"samples": 1}),
        path,
        client,
        device="cpu",
    )
    return path


def test_selecting_reducing_grouping_and_joining(store):
    plain = xr.open_zarr(store)
    fractions, moduli = plain.volume_fraction.compute(), plain.young_modulus.values
    is_dense = (fractions > fractions.median()).rename("is_dense")
    np.testing.assert_array_equal(plain.where(is_dense, drop=True).compute().young_modulus, moduli[is_dense])
    np.testing.assert_array_equal(plain.where(plain.status == 1).compute().young_modulus, moduli)
    np.testing.assert_allclose(plain.quantile(0.3, "sample").compute().young_modulus, np.quantile(moduli, 0.3, axis=0))
    np.testing.assert_allclose(plain.groupby(is_dense).mean().compute().young_modulus[1], moduli[is_dense].mean(axis=0))
    np.testing.assert_allclose(plain.groupby("load").mean("sample").compute().young_modulus, moduli.mean(axis=0))
    assert xr.concat([plain, plain], "sample", data_vars="minimal").compute().failure.values.tolist() == [["", ""]] * 8
    assert xr.concat([plain, plain], "build", data_vars="all").young_modulus.shape == (2, 4, 2)
    xr.testing.assert_equal(uq.summarize(plain), uq.summarize(uq.open_results(store)))


def test_saving_as_netcdf(store, tmp_path):
    xr.open_zarr(store).to_netcdf(tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as saved:
        for name in ("seed", "stress", "phase", "failure"):
            np.testing.assert_array_equal(saved[name].values, uq.open_results(store)[name].values)


def test_opening_all_groups(store):
    groups = xr.open_groups(store, engine="zarr")
    assert set(groups) == {"/", "/designed", "/coarser", "/finer"}
    assert groups["/finer"].attrs["purpose"] == "refinement"


def test_our_own_reader_gives_the_attributes_and_texts_as_released(store):
    results = uq.open_results(store)
    assert (results.attrs["box_size"], "numpy" in results.attrs["versions"]) == (None, True)
    assert "failure" in results.data_vars
    assert results.where(results.status == 1).compute().young_modulus.notnull().all()


def test_the_groups_that_findings_read_are_those_that_users_open(tmp_path):
    shutil.unpack_archive(DATA / "format-1.zarr.zip", tmp_path / "old.zarr")
    study = small_study(materials=POROUS, stiffness=True, sweep={"level": [1, 2]}, samples=2, shape=6)
    warnings_of(uq.run, study, tmp_path / "new.zarr", device="cpu")
    for store in (tmp_path / "old.zarr", tmp_path / "new.zarr"):
        for name, group in open_groups(Location.of(store)).items():
            lazy = uq.open_results(store, name)
            xr.testing.assert_equal(group, lazy)
            assert all(group[key].attrs == lazy[key].attrs for key in lazy)
            assert {key: group[key].dtype for key in group.variables} == {
                key: lazy[key].dtype for key in lazy.variables
            }
            assert group.attrs == legacy.completed(name, lazy.attrs)
