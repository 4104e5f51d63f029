"""Stores of the second release, whose scan or drawing is read differently today."""

import re
import shutil

import numpy as np
import pytest

import uqengine as uq
from cases import DATA, toy_sized

pytestmark = toy_sized


@pytest.fixture
def folder(tmp_path):
    shutil.unpack_archive(DATA / "format-2-readings.zip", tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", ["scan", "drawing"])
def test_a_store_goes_on_with_its_own_reading_and_says_so(name, folder, client):
    study, third = uq.read_study(folder / f"{name}.toml").replace(samples=3), np.load(folder / f"{name}-third.npy")
    with pytest.warns(uq.ResultWarning) as caught:
        resumed = uq.run(study, folder / f"{name}.zarr", client, device="cpu")
    assert any(re.search(f"keeps its {name}s? as .* today's reading .* differs", str(one.message)) for one in caught)
    np.testing.assert_allclose(resumed.phase[2], third, atol=1e-4)
    assert (resumed.reading_version, resumed.stiffness_status.values.tolist()) == (2, [1, 1, 1])
    assert abs(uq.run(study, folder / "new.zarr", client, device="cpu").phase[2] - third).max() > 0.1


def test_a_changed_file_is_still_refused(folder, client):
    np.save(folder / "disc.npy", np.load(folder / "disc.npy").T)
    with pytest.raises(uq.InputError, match="has changed, or this version reads it differently"):
        uq.run(uq.read_study(folder / "scan.toml"), folder / "scan.zarr", client, device="cpu")
