import csv

import numpy as np
import pytest
import SimpleITK
import trimesh
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import uqengine as uq
from cases import MATERIALS, ROCK, ROUGH_OCTET, perfect
from uqengine.scans.checks.connectivity import connectivity
from uqengine.voxels.grid import voxel_size

SOLID = uq.sample(ROCK, (12, 10, 14), spacing=(1, 2, 0.5), device="cpu")


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, np.float32])
def test_grey_values_are_parted_by_otsu(dtype):
    solid = uq.sample(ROCK, 48).values
    values = (np.random.default_rng(0).normal(3000, 100, solid.shape) + 2000.0 * solid).astype(dtype)
    bright, dark = uq.read_scan(values), uq.read_scan(values, solid="dark")
    np.testing.assert_array_equal(bright, solid)
    np.testing.assert_array_equal(dark, 1 - solid)
    assert 3300 < bright.attrs["threshold"] < 4700
    assert "Otsu" in bright.solid
    assert bright.solid_fraction == solid.mean()


def test_labels_are_chosen_and_never_guessed():
    labels = np.arange(24).reshape(2, 3, 4) % 3 * 7 - 7
    np.testing.assert_array_equal(uq.read_scan(labels, solid=[-7, 7]), labels != 0)
    np.testing.assert_array_equal(uq.read_scan(labels, keep_labels=True), labels)
    with pytest.raises(uq.InputError, match="labels -7, 0, 7; say which"):
        uq.read_scan(labels)


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (SOLID.rename(z="slice"), {}, "rename them, or pass axes"),
        (SOLID * 0, {}, "only one phase"),
        (SOLID, {"threshold": 5}, "only one phase with values above 5"),
        (SOLID, {"solid": 255}, "solid=255 is not a label"),
        (SOLID.where(SOLID > 0), {}, "NaN"),
        (SOLID, {"crop": [(0, 13), None, None]}, "0:13 does not lie within the 12 voxels along x"),
        (SOLID, {"bin": 11}, "more than the 10 voxels along y"),
        (SOLID, {"axes": "xxz"}, "should order x, y and z"),
        (SOLID, {"treshold": 3}, "did you mean 'threshold'"),
    ],
)
def test_bad_options_name_their_cause(image, options, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.read_scan(image, **options)


@given(st.tuples(*[st.integers(1, 4)] * 3), st.integers(0, 100))
def test_binning_keeps_the_fraction_and_prefers_fuller_blocks(factors, seed):
    fine = uq.sample(ROCK.replace(length=0.05), 24, seed, device="cpu")
    binned, filling = (uq.read_scan(fine, bin=factors), fine.coarsen(dict(zip("xyz", factors, strict=True))).mean())
    assert float(binned.mean()) == pytest.approx(float(fine.mean()), abs=0.501 / binned.size)
    assert filling.values[binned == 1].min() >= filling.values[binned == 0].max()
    np.testing.assert_allclose(binned.z, filling.z)


def test_voxel_sizes_reach_the_descriptors_and_the_solver():
    scan = uq.read_scan(SOLID.values, spacing=(5, 10, 2.5), unit="µm")
    assert uq.describe(scan).surface_area == uq.describe(SOLID).surface_area != uq.describe(SOLID.values).surface_area
    xr.testing.assert_equal(uq.homogenize(scan, MATERIALS), uq.homogenize(SOLID, MATERIALS))


def test_a_lattice_is_cut_into_cells_even_at_a_fractional_pitch():
    whole = uq.sample(
        perfect(uq.Octet(thickness=0.2 / 3, cells=(3, 2, 1))), (121, 81, 40), spacing=(3 / 121, 2 / 81, 1 / 40)
    )
    design = uq.sample(perfect(uq.Octet(thickness=0.2)), 32)
    for cells in (uq.cut_cells(whole, (3, 2, 1), shape=32), uq.cut_cells(whole, pitch=1 / 3, shape=32)):
        assert [cell.cell for cell in cells][:3] == [[0, 0, 0], [0, 1, 0], [1, 0, 0]]
        assert np.mean(cells) == pytest.approx(float(whole.mean()), abs=2e-3)
        assert np.mean(np.array(cells) != design.values) < 0.04


def test_cells_at_the_scans_resolution_are_plain_crops():
    np.testing.assert_array_equal(uq.cut_cells(SOLID, 2)[-1], SOLID[6:, 5:, 7:])


def test_load_paths_need_a_piece_to_meet_its_own_copy():
    solid = np.zeros((8, 8, 8), bool)
    solid[:, 1, 1] = True
    solid[3, :5, 4] = solid[3, 4, 4:7] = solid[3, 4:, 6] = True  # Touches both y faces, but not in one place.
    solid[[0, 7], 5, 1] = True  # One island, across the face.
    found = connectivity(solid)
    assert (found.pieces, found.load_paths, int(found.floating.sum())) == (4, (True, False, False), 12)
    stairs = np.eye(6, dtype=bool) | np.roll(np.eye(6, dtype=bool), 1, axis=1)
    assert connectivity(stairs).load_paths == (True, True)


def test_islands_go_only_on_request_and_the_callers_array_stays():
    phase = uq.sample(ROUGH_OCTET.replace(alpha=0), 24).values.copy()
    phase[12, 12, 12] = 1
    before = phase.copy()
    np.testing.assert_array_equal(uq.read_scan(phase), before)
    assert np.argwhere(uq.read_scan(phase, remove_islands=True).values != phase).tolist() == [[12, 12, 12]]
    np.testing.assert_array_equal(phase, before)


def read_vti(path):
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    values = image.GetCellData().GetScalars()
    return vtk_to_numpy(values).reshape(*np.subtract(image.GetDimensions(), 1)[::-1], -1).transpose(
        2, 1, 0, 3
    ), values.GetName()


@pytest.mark.parametrize("suffix", [".tif", ".vti", ".npy"])
def test_written_images_read_back_here_and_elsewhere(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    uq.write_image(SOLID.transpose("z", "x", "y"), path)
    np.testing.assert_array_equal(uq.read_scan(path), SOLID)
    if suffix != ".npy":
        assert voxel_size(uq.read_scan(path)) == pytest.approx(voxel_size(SOLID), rel=1e-5)
    independent = {
        ".tif": lambda: SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path)).T,
        ".vti": lambda: read_vti(path)[0][..., 0],
    }
    np.testing.assert_array_equal(independent.get(suffix, lambda: np.load(path))(), SOLID)
    uq.write_image(SOLID[..., 0], path)
    np.testing.assert_array_equal(uq.read_scan(path), SOLID[..., 0])


def test_a_tensor_field_keeps_its_components(tmp_path):
    stress = uq.deform(SOLID, MATERIALS, uq.Uniaxial(steps=1), fields=True).local_stress
    uq.write_image(stress, tmp_path / "a.vti")
    values, name = read_vti(tmp_path / "a.vti")
    np.testing.assert_array_equal(values, stress.transpose(..., "component"))
    assert name == "local_stress"


def test_stl_is_closed_faces_outwards_and_is_not_mirrored(tmp_path):
    ball = uq.sample(perfect(uq.Particles(count=1, radius=0.2)), 40, seed=3)
    for name, solid in (("rock", uq.sample(ROCK, 30)), ("ball", ball)):
        uq.write_image(solid, tmp_path / f"{name}.stl")
        mesh = trimesh.load(tmp_path / f"{name}.stl")
        assert mesh.is_watertight
        assert mesh.volume == pytest.approx(float(solid.mean()), rel=0.03)
        np.testing.assert_allclose(
            mesh.center_mass, [float(solid[axis].weighted(solid * 1.0).mean()) for axis in "xyz"], atol=0.005
        )


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a.stl").write_text("old")
    with pytest.raises(uq.InputError, match="some solid"):
        uq.write_image(SOLID * 0, tmp_path / "a.stl")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    table = xr.Dataset(
        {"=name": ("load", [-1.5, 2]), "failure": ("load", ["=1+1", '@a,"b"'])}, {"load": ["-1 0 0", "µ"]}
    )
    uq.write_table(table, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file)) == [
            ["load", "'=name", "failure"],
            ["'-1 0 0", "-1.5", "'=1+1"],
            ["µ", "2.0", '\'@a,"b"'],
        ]
