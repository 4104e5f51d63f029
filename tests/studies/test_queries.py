"""A store answers plain xarray."""

import numpy as np
import pytest
import xarray as xr

import uqengine as uq
from cases import small_study, toy_sized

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
