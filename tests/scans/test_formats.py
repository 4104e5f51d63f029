"""Files written by each format's own library must read back as the same voxels."""

import gzip
import sys
import tracemalloc
import zipfile

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import scipy.io
import SimpleITK
import tifffile
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid
from vtkmodules import vtkCommonDataModel, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk

import uqengine as uq
from uqengine.scans.io import region
from uqengine.voxels.grid import voxel_size

VOXEL = (0.5, 0.25, 2.0)
LABELS = np.random.default_rng(0).integers(0, 200, (7, 6, 12)).astype(np.uint8)


def tiff(**options):
    return lambda path, a: tifffile.imwrite(path, a.T, **{"photometric": "minisblack"} | options)


def tiff_by_pages(path, a):
    for page in a.T:
        tifffile.imwrite(path, page, append=True)


def slices(suffix, convert=lambda image: image):
    def write(path, a):
        path.mkdir()
        (path / "scan.log").write_text("stray")
        Image.new("L", (3, 3)).save(path / f"cell2_preview{suffix}")
        for k, page in enumerate(a.T):
            convert(Image.fromarray(page)).save(path / f"cell2_{k + 1}{suffix}")

    return write


def zipped(inner, write):
    def pack(path, a):
        write(path.parent / inner, a)
        files = [file for file in path.parent.rglob("*") if file.is_file()]
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, file.relative_to(path.parent))
            archive.writestr(f"__MACOSX/._{inner}", "junk")

    return pack


def itk(compressed=False):
    def write(path, a):
        image = SimpleITK.GetImageFromArray(a.T)
        image.SetSpacing(VOXEL)
        SimpleITK.WriteImage(image, path, compressed)

    return write


def dicom(path, a):
    path.mkdir()
    series = generate_uid()
    for name, k in enumerate(np.random.default_rng(0).permutation(a.shape[2]).tolist()):
        page = Dataset()
        page.file_meta = FileMetaDataset()
        page.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        page.SOPClassUID, page.SeriesInstanceUID = CTImageStorage, series
        page.ImagePositionPatient, page.PixelSpacing = [0, 0, k * VOXEL[2] - 5], [VOXEL[1], VOXEL[0]]
        page.set_pixel_data(np.ascontiguousarray(a[..., k].T), "MONOCHROME2", 8)
        page.save_as(path / f"IM{name}", enforce_file_format=True)


def dicom_frames(path, a):
    order, page = np.random.default_rng(0).permutation(a.shape[2]), Dataset()
    page.file_meta = FileMetaDataset()
    page.file_meta.TransferSyntaxUID, page.SOPClassUID = ExplicitVRLittleEndian, CTImageStorage

    def group(name, **entries):
        (inner := Dataset()).update(entries)
        (outer := Dataset()).update({name: [inner]})
        return outer

    shared = group("PixelMeasuresSequence", PixelSpacing=[VOXEL[1], VOXEL[0]], SliceThickness=7)
    shared.update(group("PixelValueTransformationSequence", RescaleSlope=1, RescaleIntercept=-1000))
    page.SharedFunctionalGroupsSequence = [shared]
    page.PerFrameFunctionalGroupsSequence = [
        group("PlanePositionSequence", ImagePositionPatient=[0, 0, VOXEL[2] * k]) for k in order.tolist()
    ]
    page.set_pixel_data(a.T[order].astype(np.uint16) + 1000, "MONOCHROME2", 16)
    page.save_as(path, enforce_file_format=True)


def vtk(writer, on_cells):
    def write(path, a):
        image = vtkCommonDataModel.vtkImageData()
        image.SetDimensions([n + on_cells for n in a.shape])
        image.SetSpacing(VOXEL)
        values = numpy_to_vtk(a.ravel("F"), deep=True)
        values.SetName("values")
        (image.GetCellData() if on_cells else image.GetPointData()).SetScalars(values)
        out = writer()
        out.SetFileName(str(path))
        out.SetInputData(image)
        out.Write()

    return write


def hdf5(path, a):
    with h5py.File(path, "w") as file:
        file["entry/data"], file["entry/angles"] = a, np.arange(5)


def fiji_hdf5(path, a):
    with h5py.File(path, "w") as file:
        file.create_dataset("t0/channel0", data=a.T[None]).attrs["element_size_um"] = VOXEL[::-1]


def matlab_73(path, a):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scan"] = a.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def named_zarr(path, a):
    coords = {axis: np.arange(n) * h for axis, n, h in zip("xyz", a.shape, VOXEL, strict=True)}
    xr.DataArray(a, coords).transpose("y", "z", "x").to_dataset(name="ct").to_zarr(path, zarr_format=2)


IMAGEJ = {"imagej": True, "resolution": (2, 4), "metadata": {"axes": "ZYX", "spacing": 2, "unit": "um"}}
OME = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm"}
PLAIN = {
    "plain.tif": tiff(metadata=None),
    "big.TIFF": tiff(bigtiff=True, byteorder=">"),
    "lzw.tif": tiff(compression="lzw"),
    "tiled.tif": tiff(compression="zlib", tile=(16, 16)),
    "pages.tif": tiff_by_pages,
    "rgb.tif": lambda path, a: tifffile.imwrite(path, np.stack([a.T] * 3, -1), photometric="rgb"),
    "png": slices(".png"),
    "rgba": slices(".png", lambda image: image.convert("RGBA")),
    "palette": slices(".bmp", lambda image: image.convert("P")),
    "tifs": slices(".tif"),
    "slices.zip": zipped("folder", slices(".png")),
    "stack.zip": zipped("scan.tif", tiff()),
    "a.npy": np.save,
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a)),
    "a.npz": lambda path, a: np.savez_compressed(path, scan=a, voxel=[1.0]),
    "a.h5": hdf5,
    "a.mat": lambda path, a: scipy.io.savemat(path, {"scan": a, "voxel": 1.0}),
    "v73.mat": matlab_73,
    "a.zarr": lambda path, a: zarr.save_array(path, a),
}
WITH_VOXEL = {
    "imagej.tif": tiff(**IMAGEJ),
    "imagej_over_4GB.tif": tiff(**IMAGEJ, truncate=True),
    "a.ome.tif": tiff(metadata=OME),
    "a.mha": itk(),
    "a.mhd": itk(),
    "packed.mha": itk(True),
    "meta.zip": zipped("a.mhd", itk()),
    "a.nrrd": itk(),
    "a.nhdr": itk(),
    "packed.nrrd": itk(True),
    "text.nrrd": lambda path, a: nrrd.write(str(path), a, {"encoding": "ascii", "spacings": VOXEL}),
    "a.nii": itk(),
    "a.nii.gz": lambda path, a: nibabel.save(nibabel.Nifti1Image(a, np.diag([*VOXEL, 1])), path),
    "dicom": dicom,
    "frames.dcm": dicom_frames,
    "units.tif": tiff(**IMAGEJ | {"metadata": {"axes": "ZYX", "spacing": 2000, "unit": "um", "zunit": "nm"}}),
    "dicom.zip": zipped("series", dicom),
    "cells.vti": vtk(vtkIOXML.vtkXMLImageDataWriter, True),
    "points.vti": vtk(vtkIOXML.vtkXMLImageDataWriter, False),
    "legacy.vtk": vtk(vtkIOLegacy.vtkStructuredPointsWriter, True),
    "fiji.h5": fiji_hdf5,
    "named.zarr": named_zarr,
}
WRITERS = PLAIN | WITH_VOXEL


@pytest.mark.parametrize("name", WRITERS)
def test_every_voxel_and_its_size_survive(tmp_path, monkeypatch, name):
    path = tmp_path / name
    WRITERS[name](path, LABELS)
    scan = uq.read_scan(path, keep_labels=True)
    np.testing.assert_array_equal(scan, LABELS)
    assert voxel_size(scan) == pytest.approx(VOXEL if name in WITH_VOXEL else (1, 1, 1))
    monkeypatch.setattr(region, "_SLAB_VOXELS", 40)
    np.testing.assert_array_equal(uq.read_scan(path, threshold=99, crop="1:6,2:,3:-1"), LABELS[1:6, 2:, 3:-1] > 99)


@pytest.mark.parametrize(
    "name", [name for name in WRITERS if "." in name and not name.endswith((".zarr", ".mhd", ".nhdr"))]
)
@pytest.mark.parametrize("kept", [0, 0.3, 0.6, 0.9])
def test_a_truncated_file_is_named_as_such(tmp_path, name, kept, capfd):
    path = tmp_path / name
    WRITERS[name](path, np.random.default_rng(1).integers(0, 200, (20, 21, 22)).astype(np.uint8))
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(uq.InputError, match=f"{name}: .*truncated") as caught:
        uq.read_scan(path)
    assert "\n" not in str(caught.value)
    assert capfd.readouterr().err == ""


@given(
    st.tuples(*[st.integers(2, 9)] * 3),
    st.sampled_from(["bool", "u1", "<u2", ">u2", "i2", "i4", "<f4", ">f8"]),
    st.permutations("xyz"),
    st.sampled_from(["a.npy", "a.raw", "a.tif", "a.h5", "a.npz"]),
)
def test_any_shape_type_and_axis_order(tmp_path_factory, shape, dtype, axes, name):
    solid = np.random.default_rng(0).random(shape) < 0.4
    solid.flat[:2] = True, False
    stored = np.ascontiguousarray(
        solid.transpose(["xyz".index(axis) for axis in axes]) * 100 + 3 * (dtype != "bool"), dtype
    )
    path, options = tmp_path_factory.mktemp("any") / name, {}
    if name == "a.raw":
        path.write_bytes(b"head" + stored.tobytes())
        options = {"shape": stored.shape[::-1], "dtype": dtype, "header": 4}
    elif name == "a.tif":
        tifffile.imwrite(path, stored, photometric="minisblack")
    else:
        WRITERS[name](path, stored)
    np.testing.assert_array_equal(uq.read_scan(path, axes="".join(axes), **options), solid)


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.npy"])
def test_a_single_slice_is_2d(tmp_path, name):
    solid = LABELS[..., 0] > 99
    np.save(tmp_path / name, solid) if name == "a.npy" else Image.fromarray(solid.T).save(tmp_path / name)
    np.testing.assert_array_equal(uq.read_scan(tmp_path / name), solid)


@pytest.mark.parametrize("name", ["huge.raw", "huge.npy", "huge.tif"])
def test_a_crop_of_a_huge_scan_needs_only_its_own_memory(tmp_path, name):
    """The files are sparse, so their 3 GB take no room."""
    path, shape = tmp_path / name, (3000, 1000, 1000)
    makers = {
        "huge.raw": lambda: np.memmap(path, np.uint8, "w+", shape=shape),
        "huge.npy": lambda: np.lib.format.open_memmap(path, "w+", np.uint8, shape),
        "huge.tif": lambda: tifffile.memmap(path, shape=shape, dtype=np.uint8, imagej=True, truncate=True),
    }
    makers[name]()[2050, 501, 102] = 255
    tracemalloc.start()
    scan = uq.read_scan(path, crop="100:200,500:600,2000:2100", axes="zyx", shape=shape[::-1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.argwhere(scan.values).tolist() == [[2, 1, 50]]
    assert peak < 20 * scan.size


def gap(folder):
    (folder / "cell2_5.png").unlink()


def other_size(folder):
    Image.new("L", (4, 4)).save(folder / "cell2_7.png")


def cut_slice(folder):
    (folder / "cell2_3.png").write_bytes((folder / "cell2_3.png").read_bytes()[:60])


def second_series(folder):
    for k in range(12):
        Image.new("L", (7, 6)).save(folder / f"mask_{k}.png")


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("png", gap, "slice 5 is missing"),
        ("png", other_size, r"cell2_7.png has the size \(4, 4\)"),
        ("png", cut_slice, "cell2_3.png is truncated"),
        ("png", second_series, "several datasets.*'cell2_#.png', 'mask_#.png'"),
        ("dicom", lambda folder: (folder / "IM1").unlink(), "a slice is missing"),
        ("dicom", lambda folder: (folder / "IM1").write_bytes((folder / "IM1").read_bytes()[:-9]), "IM1 is truncated"),
        ("a.mhd", lambda path: path.with_suffix(".raw").write_bytes(b"short"), "truncated"),
        ("a.mhd", lambda path: path.with_suffix(".raw").unlink(), "a.raw is missing"),
        ("a.npz", lambda path: np.savez(path, first=LABELS, second=LABELS), "choose one of 'first', 'second'"),
        ("a.npy", lambda path: np.save(path, np.array([[{}, 1]] * 2)), "never unpickled"),
        ("a.npy", lambda path: np.save(path, np.zeros((2, 3, 4, 5))), "needs 2 or 3 axes"),
        ("rgb.tif", lambda path: tifffile.imwrite(path, np.stack([LABELS, LABELS, 0 * LABELS], -1)), "in colour"),
        ("plain.tif", lambda path: path.unlink(), "no such file"),
        ("plain.tif", lambda path: path.write_bytes(gzip.compress(b"something else")), "damaged"),
    ],
)
def test_faults_are_named(tmp_path, name, spoil, cause):
    WRITERS[name](tmp_path / name, LABELS)
    spoil(tmp_path / name)
    with pytest.raises(uq.InputError, match=cause):
        uq.read_scan(tmp_path / name)


def test_a_declared_size_beyond_memory_is_refused_with_the_estimate(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=(50_000,) * 3, chunks=(64,) * 3, dtype="u1")
    with pytest.raises(uq.InputError, match=r"needs about 125,0[\d.]+ GB.*crop or bin"):
        uq.read_scan(tmp_path / "a.zarr")


def test_a_missing_extra_names_the_install_command(tmp_path, monkeypatch):
    hdf5(tmp_path / "a.h5", LABELS)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(uq.InputError, match=r"pip install '.\[formats\]'"):
        uq.read_scan(tmp_path / "a.h5")
