import shutil

import xarray as xr

import uqengine as uq
from cases import DATA


def test_a_store_of_format_1_opens_whole_and_extends(tmp_path):
    shutil.unpack_archive(DATA / "format-1.zarr.zip", old := tmp_path / "old.zarr")
    study = uq.read_study(DATA / "format-1.toml")
    kept = uq.open_results(old).compute()
    extended, fresh = (uq.run(study.replace(samples=4), path, device="cpu") for path in (old, tmp_path / "fresh.zarr"))
    xr.testing.assert_equal(extended[list(kept)].isel(sample=slice(3)), kept)
    for name in ("seed", "phase", "status"):
        xr.testing.assert_equal(extended[name], fresh[name])
    for name in ("stress", "stiffness", "young_modulus"):
        xr.testing.assert_allclose(extended[name], fresh[name], rtol=2e-3, atol=1e-3 * float(fresh[name].max()))
    assert uq.open_results(old, "designed").status.values.tolist() == [[1, 1]]
