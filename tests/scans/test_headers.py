"""What files declare, and scanners' own formats. Those are built here from their descriptions."""

import itertools
import struct
import zipfile
import zlib

import imagecodecs
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
import zarr
from PIL import Image
from pydicom import uid

import uqengine as uq
from scans.volumes import CLEAN, CYLINDER, SOLID, greys, read_and_listen
from uqengine.scans.io.options import ScanOptions
from uqengine.scans.reading import Reading
from uqengine.voxels.grid import voxel_size

VALUES = np.random.default_rng(0).integers(0, 120, (7, 6, 5)).astype(np.uint8)


def assert_reads(path, values=VALUES, voxel=None, stated_unit=None, **options):
    scan = uq.read_scan(path, keep_labels=True, **options)
    np.testing.assert_array_equal(scan, values)
    np.testing.assert_array_equal(
        uq.read_scan(path, keep_labels=True, crop="2:5", **options), values[(slice(2, 5),) * values.ndim]
    )
    assert voxel is None or voxel_size(scan) == pytest.approx(voxel, rel=1e-6)
    assert stated_unit in (None, scan.unit)
    return scan


def as_first_released(path):
    return Reading(path, ScanOptions(keep_labels=True), version=1).with_histogram()[0]


def stored_as(axes, values=VALUES):
    """With two entries along c and t, of which the last are the values."""
    whole = np.zeros((2, 2, *values.shape), values.dtype)
    whole[1, 1] = values
    present = "".join(axis for axis in "tcxyz" if axis in axes)
    return (
        whole[tuple(slice(None) if axis in axes else 1 for axis in "tc")].transpose([*map(present.index, axes)]).copy()
    )


@pytest.mark.parametrize("axes", ["".join(axes) for axes in itertools.permutations("xyz")])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_tiffs_declared_axes(tmp_path, axes, compression):
    stored, path = stored_as(axes), tmp_path / "a.tif"
    tifffile.imwrite(path, stored, photometric="minisblack", metadata={"axes": axes.upper()}, compression=compression)
    assert_reads(path)
    assert_reads(path, stored.T, axes="zyx")
    np.testing.assert_array_equal(as_first_released(path), stored.T)


@pytest.mark.parametrize(
    ("axes", "options", "dataset"),
    [
        ("zcyx", {"imagej": True}, "c1"),
        ("tzcyx", {"imagej": True}, "t1c1"),
        ("czyx", {"ome": True}, "0/c1"),
        ("cxyz", {}, "c1"),
    ],
)
def test_a_tiffs_channels_are_asked_for(tmp_path, axes, options, dataset):
    tifffile.imwrite(
        path := tmp_path / "a.tif",
        stored_as(axes),
        photometric="minisblack",
        metadata={"axes": axes.upper()},
        **options,
    )
    with pytest.raises(uq.InputError, match=r"channels; choose one of '(t0)?c0'"):
        uq.read_scan(path)
    assert_reads(path, dataset=dataset)


def test_a_few_channels_are_images_and_many_are_slices(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VALUES.T[:2], imagej=True, metadata={"axes": "CYX"})
    with pytest.raises(uq.InputError, match="choose one of 'c0', 'c1'"):
        uq.read_scan(path)
    assert_reads(path, VALUES[..., 1], dataset="c1")
    np.testing.assert_array_equal(uq.read_scan(path, keep_labels=True, axes="zyx"), VALUES[..., :2])
    tifffile.imwrite(path, VALUES.T, imagej=True)
    assert "taken as slices" in assert_reads(path).notes


def test_a_missing_depth_is_taken_from_the_width(tmp_path):
    tifffile.imwrite(
        path := tmp_path / "a.tif", VALUES.T, imagej=True, resolution=(5, 5), metadata={"unit": "mm", "axes": "ZYX"}
    )
    assert "along z" in assert_reads(path, voxel=(0.2, 0.2, 0.2)).notes
    assert voxel_size(as_first_released(path)) == pytest.approx((0.2, 0.2, 1))


def write_ome(path, axes, version="0.4", own=None, overall=None, units=None, inner="", single=False):
    root = zarr.open_group(path, mode="w", zarr_format=3 if version == "0.5" else 2)
    group, stored = root.create_group(inner) if inner else root, stored_as(axes)
    stored = stored[tuple(slice(1, 2) if single and axis in "tc" else slice(None) for axis in axes)]
    group.create_array("0", data=stored)
    group.create_array("1", data=stored[..., ::2].copy())

    def scaled(sizes):
        return {"coordinateTransformations": [{"type": "scale", "scale": [sizes.get(a, 1) for a in axes]}]}

    kinds = {"t": {"type": "time", "unit": "second"}, "c": {"type": "channel"}}
    named = [{"name": a, **kinds.get(a, {"type": "space", "unit": (units or {}).get(a, "micrometer")})} for a in axes]
    pyramid = {"axes": list(axes), "datasets": [{"path": "0"}, {"path": "1"}]}
    if version != "0.3":
        levels = [{"path": name, **scaled(own or {})} for name in "01"]
        pyramid = {"axes": named, "datasets": levels, **(scaled(overall) if overall else {})}
    metadata = {"multiscales": [pyramid], "version": version}
    group.attrs.update({"ome": metadata} if version == "0.5" else metadata)


SIZES = {"x": 1, "y": 2, "z": 5}


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize(
    "options",
    [
        {"axes": "cxyz", "own": SIZES, "single": True},
        {"axes": "tczyx", "own": SIZES, "single": True, "inner": "0"},
        {"axes": "zyx", "overall": SIZES},
        {"axes": "yzx", "own": {"y": 4, "z": 5}, "overall": {"y": 0.5}},
        {"axes": "zyx", "own": SIZES | {"z": 0.005}, "units": {"z": "millimeter"}},
    ],
)
def test_ome_zarr(tmp_path, version, options):
    write_ome(path := tmp_path / "a.zarr", version=version, **options)
    assert_reads(path, voxel=(1, 2, 5), stated_unit="µm")
    assert_reads(path, voxel=(3, 3, 3), spacing=3)


def test_ome_zarrs_channels_and_levels(tmp_path):
    write_ome(path := tmp_path / "a.zarr", "cxzy", version="0.3")
    with pytest.raises(uq.InputError, match="several channels"):
        uq.read_scan(path)
    assert_reads(path, dataset="c1")
    np.testing.assert_array_equal(uq.read_scan(path, dataset="1/c1", keep_labels=True), VALUES[:, ::2])


@pytest.mark.parametrize(
    "header",
    [
        {"axis mins": [0, 0, 1], "axis maxs": [7, 12, 26], "centerings": ["cell"] * 3},
        {"axis mins": [0, 0, 0], "axis maxs": [6, 10, 25], "centerings": ["node", "node", "cell"]},
        {"spacings": [1, 2, 0.005], "units": ["um", "um", "mm"]},
        {"space dimension": 3, "space directions": [[0.6, 0.8, 0], [-1.6, 1.2, 0], [0, 0, -5]]},
    ],
)
def test_nrrds_voxel_size(tmp_path, header):
    nrrd.write(path := str(tmp_path / "a.nrrd"), VALUES, header)
    assert_reads(path, voxel=(1, 2, 5))


def test_a_sheared_grid_is_refused_unless_the_user_insists(tmp_path):
    sheared = np.array([[1, 0, 0], [0, 1, 0], [0, 0.5, 1]])
    nrrd.write(str(tmp_path / "a.nrrd"), VALUES, {"space dimension": 3, "space directions": sheared})
    nibabel.save(nibabel.Nifti1Image(VALUES, np.pad(sheared.T, (0, 1)) + np.diag([0, 0, 0, 1])), tmp_path / "a.nii")
    for path in (tmp_path / "a.nrrd", tmp_path / "a.nii"):
        with pytest.raises(uq.InputError, match="sheared by 27°"):
            uq.read_scan(path)
        assert "distorted" in read_and_listen(path, keep_labels=True, spacing=1)[1][0]
        np.testing.assert_array_equal(as_first_released(path), VALUES)


def write_dicom(folder, values, position=lambda k: [0, 0, 0.5 * k], syntax=None, encode=None, bits=16, **tags):
    folder.mkdir()
    series = uid.generate_uid()
    for k, page in enumerate(values.T.astype("i2")):
        file = pydicom.Dataset()
        file.SOPClassUID, file.SeriesInstanceUID = uid.CTImageStorage, series
        file.set_pixel_data(np.ascontiguousarray(page), "MONOCHROME2", bits)
        file.ImagePositionPatient, file.PixelSpacing = position(k), [0.5, 0.5]
        for tag, value in tags.items():
            file.add_new(tag, "SS", value) if "Padding" in tag else setattr(file, tag, value)
        if encode:
            file.PixelData = pydicom.encaps.encapsulate([bytes(encode(page.astype("u2") & (2**bits - 1)))])
            file["PixelData"].VR, file["PixelData"].is_undefined_length = "OB", True
        file.file_meta.TransferSyntaxUID = syntax or file.file_meta.TransferSyntaxUID
        file.save_as(folder / f"{k}.dcm", enforce_file_format=True)
    return folder


@pytest.mark.parametrize(
    "options",
    [
        {"syntax": uid.DeflatedExplicitVRLittleEndian},
        {"syntax": uid.JPEGLSLossless, "encode": imagecodecs.jpegls_encode},
        {"syntax": uid.JPEGLSLossless, "encode": imagecodecs.jpegls_encode, "bits": 12},
        {
            "syntax": uid.JPEGLosslessSV1,
            "encode": lambda page: imagecodecs.jpeg8_encode(page.copy("C"), lossless=True, bitspersample=16),
        },
    ],
)
def test_compressed_dicom_keeps_its_sign(tmp_path, options):
    signed = VALUES * np.int16(9) - 500
    assert_reads(write_dicom(tmp_path / "a", signed, **options), signed, (0.5, 0.5, 0.5))


def test_lossless_jpeg_from_another_writer(tmp_path):
    writer, signed = SimpleITK.ImageFileWriter(), CLEAN[..., 0] - np.int16(100)
    writer.SetFileName(str(tmp_path / "a.dcm"))
    writer.UseCompressionOn()
    writer.SetCompressor("JPEG")
    writer.Execute(SimpleITK.GetImageFromArray(signed.T))
    assert_reads(tmp_path / "a.dcm", signed)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ImageOrientationPatient": [1, 0, 0, 0, 0.866025, -0.5]}, "gantry tilt of 30°"),
        ({"position": lambda k: [0.05 * k, 0, 0.5 * k]}, "gantry tilt of 5.7°"),
        ({"position": lambda k: [0, 0, round(0.5 * k + 0.19 * max(k - 20, 0), 3)]}, "uneven, from 0.5 to 0.69"),
        ({"syntax": uid.MPEG2MPML, "encode": np.ndarray.tobytes}, "its compression, MPEG2"),
    ],
)
def test_dicom_that_cannot_be_honoured_is_refused_with_the_cause(tmp_path, options, cause):
    with pytest.raises(uq.InputError, match=cause) as caught:
        uq.read_scan(write_dicom(tmp_path / "a", CLEAN[:8, :8], **options))
    assert "damaged" not in str(caught.value).replace(str(tmp_path), "")


def test_an_oblique_series_with_rounded_positions_is_no_fault(tmp_path):
    turned = {"ImageOrientationPatient": [1, 0, 0, 0, 0.866025, -0.5]}
    assert_reads(write_dicom(tmp_path / "a", VALUES, lambda k: [0, 0.25 * k, round(0.433 * k, 2)], **turned))


def test_dicoms_padding_may_be_a_range_and_is_rescaled(tmp_path):
    values = np.where(CYLINDER, greys(SOLID, 24, 1300, 40), greys(SOLID, -2000, -2000, 5).clip(-2020, -1980))
    tags = {"PixelPaddingValue": -2020, "PixelPaddingRangeLimit": -1980, "RescaleSlope": 1, "RescaleIntercept": -1024}
    scan, (message,) = read_and_listen(write_dicom(tmp_path / "a", values, **tags))
    np.testing.assert_array_equal(scan, SOLID & CYLINDER)
    assert "does not fill the box: 33 % is the file's padding" in message


def write_slices(folder, pattern, save, values=VALUES, step=1):
    folder.mkdir(exist_ok=True)
    for k, page in enumerate(values.T):
        save(folder / (pattern % (step * k)), page)
    return folder


def picture(path, page, **options):
    Image.fromarray(page).save(path, **options)


def with_inverted_palette(path, page):
    image = Image.fromarray(page).convert("P")
    image.putpalette(np.repeat(np.arange(256)[::-1], 3).tolist())
    image.save(path)


def test_an_inverted_palette_does_not_swap_the_phases(tmp_path):
    scan, (message,) = read_and_listen(folder := write_slices(tmp_path / "a", "%d.bmp", with_inverted_palette, CLEAN))
    assert "palette is inverted" in message
    np.testing.assert_array_equal(scan, SOLID)
    np.testing.assert_array_equal(as_first_released(folder), 255 - CLEAN)


@pytest.mark.parametrize("start", ["meta", "prefix", "implicit", "explicit", "big-endian"])
def test_dicom_without_a_preamble_or_a_suffix(tmp_path, start):
    (folder := tmp_path / "bare").mkdir()
    for path in write_dicom(tmp_path / "whole", VALUES).iterdir():
        if start in ("meta", "prefix"):
            (folder / f"IM{path.stem}").write_bytes(path.read_bytes()[132 if start == "meta" else 128 :])
            continue
        bare = pydicom.Dataset()
        for element in pydicom.dcmread(path):
            bare.add(element)
        if start == "big-endian":
            bare.PixelData = np.frombuffer(bare.PixelData, "<i2").astype(">i2").tobytes()
        bare.save_as(folder / f"IM{path.stem}", implicit_vr=start == "implicit", little_endian=start != "big-endian")
    (folder / "notes").write_text("Scanned on Monday. " * 20)
    assert_reads(folder, voxel=(0.5, 0.5, 0.5))
    assert_reads(folder / "IM2", VALUES[..., 2])


def test_inverting_tags_get_a_note(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VALUES.T, colormap=np.tile(257 * np.arange(256, dtype="u2")[::-1], (3, 1)))
    notes = {
        "MONOCHROME1 tag was ignored": write_dicom(tmp_path / "a", VALUES, PhotometricInterpretation="MONOCHROME1"),
        "MinIsWhite tag was ignored": write_slices(
            tmp_path / "b", "%d.tif", lambda *given: tifffile.imwrite(*given, photometric="miniswhite")
        ),
        "palette was ignored": tmp_path / "a.tif",
        "the inverting palette was ignored": write_slices(tmp_path / "c", "%d.bmp", with_inverted_palette),
    }
    for words, path in notes.items():
        assert words in assert_reads(path).notes


def test_jpeg_slices_are_read_unless_they_are_previews(tmp_path):
    folder = write_slices(tmp_path / "a", "s%04d.jpg", lambda *given: picture(*given, quality=95), CLEAN)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, file.name)
    for path in (folder, tmp_path / "a.zip"):
        np.testing.assert_array_equal(uq.read_scan(path), SOLID)
    assert_reads(write_slices(folder, "s%04d.png", picture))


@pytest.mark.parametrize("step", [1, 2])
def test_brukers_log_gives_the_voxel_size(tmp_path, step):
    folder = write_slices(tmp_path / "a", "part_rec%08d.bmp", picture, step=step)
    camera = "[System]\r\nCamera Pixel Size (um)=74.8\r\n[Acquisition]\r\nImage Pixel Size (um)=4.9\r\n"
    (folder / "part.log").write_text(camera)
    (folder / "other_rec.log").write_text("[Reconstruction]\nPixel Size (um)=3\n")
    (folder / "part_rec.log").write_text(f"{camera}[Reconstruction]\r\nPixel Size (um)=9.87\r\n")
    assert_reads(folder, voxel=(9.87, 9.87, 9.87 * step), stated_unit="µm")
    assert voxel_size(as_first_released(folder)) == (1, 1, 1)


@pytest.mark.parametrize(("kind", "dtype"), [("float", "<f4"), ("unsigned integer", "<u2"), ("signed integer", "i1")])
def test_vgi(tmp_path, kind, dtype):
    (tmp_path / "part.vol").write_bytes(b"head" + VALUES.T.astype(dtype).tobytes())
    (tmp_path / "part.vgi").write_text(
        f"{{volume1}}\r\n[representation]\r\nsize = 7 6 5\r\ndatatype = {kind}\r\n[file1]\r\nSkipHeader = 4\r\n"
        f"Name = D:\\Prüfung\\part.vol\r\nBitsPerElement = {8 * np.dtype(dtype).itemsize}\r\n"
        "{scene}\r\n[resolution]\r\nresolution = 1\r\nunit = m\r\n"
        "{volumeprimitive1}\r\n[geometry]\r\nresolution = 0.01 0.02 0.05\r\nunit = mm\r\n"
        "[volume]\r\nvolume = volume1\r\n",
        encoding="cp1252",
    )
    for name in ("part.vgi", "part.vol"):
        assert_reads(tmp_path / name, voxel=(0.01, 0.02, 0.05), stated_unit="mm")
    (tmp_path / "part.vol").write_bytes(b"short")
    with pytest.raises(uq.InputError, match="truncated"):
        uq.read_scan(tmp_path / "part.vgi")


RUNS = VALUES.copy()
RUNS[..., 0] = 9
PLAIN = RUNS.T.tobytes()


@pytest.mark.parametrize(
    ("form", "kind", "coding", "data"),
    [
        ("BINARY-LITTLE-ENDIAN", "byte", "", PLAIN),
        ("BINARY", "ushort", "", RUNS.T.astype(">u2").tobytes()),
        ("3D ASCII", "float", "", " \n".join(map(str, PLAIN)).encode()),
        ("BINARY-LITTLE-ENDIAN", "float", "HxZip", zlib.compress(RUNS.T.astype("<f4").tobytes())),
        ("BINARY", "byte", "HxByteRLE", bytes([42, 9, 128 + 100, *PLAIN[42:142], 128 + 68, *PLAIN[142:]])),
    ],
    ids=range(5),
)
def test_amira(tmp_path, form, kind, coding, data):
    field = f"Lattice {{ {kind} Data }} @1{coding and f'({coding},{len(data)})'}"
    parameters = (
        'Parameters {\n Units {\n Coordinates "mm"\n }\n BoundingBox 1 7 0 10 -1e1 10,\n CoordType "uniform"\n}'
    )
    header = f"# AmiraMesh {form} 2.1\n\ndefine Lattice 7 6 5\n{parameters}\n{field}\n\n# Data section follows\n@1\n"
    (path := tmp_path / "a.am").write_bytes(header.encode() + data + b"\n")
    assert_reads(path, RUNS, (1, 2, 5), "mm")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(uq.InputError, match="truncated"):
        uq.read_scan(path)


def isq(values):
    header = bytearray(b"CTDATA-HEADER_V1".ljust(1024, b"\0"))
    struct.pack_into("<i", header, 16, 3)
    struct.pack_into("<6i", header, 44, *values.shape, *np.multiply(values.shape, (10, 20, 50)))
    struct.pack_into("<i", header, 508, 1)
    return bytes(header) + values.T.astype("<i2").tobytes()


def aim(shape, kind, data, wide=False, offset=(0, 0, 0)):
    sizes, numbers = np.array([0.01, 0.02, 0.05]), [0, 0, 0, *shape, *offset, *[0] * 12]
    if wide:
        facts = bytes(12) + struct.pack("<i24q", kind, *numbers, *np.rint(sizes * 1e6).astype(int)) + bytes(16)
    else:
        vax = (4 * sizes).astype("<f4").view("<u2").reshape(3, 2)[:, ::-1].tobytes()
        facts = bytes(20) + struct.pack("<22i", kind, *numbers) + vax + bytes(20)
    parts = struct.pack("<5q" if wide else "<5i", 40 if wide else 20, len(facts), 600, len(data), 0)
    return b"AIMDATA_V030   \0" * wide + parts + facts + b"! log".ljust(600) + data


def scanco_files():
    """Each file's bytes and values."""
    signed, bone = VALUES - np.int16(50), np.zeros((9, 7, 11), np.uint8)
    bone[2:7, 3, 5:7] = 127
    runs = [(len(list(run)), value) for value, run in itertools.groupby(bone.T.ravel().tolist())]
    pairs = [byte for n, value in runs for part in [255] * (n // 255) + [n % 255] for byte in (value, part)]
    turns = [0, 127, *(part for n, _ in runs for part in [255] * (n // 254) + [n % 254])]
    cubes = np.zeros((6, 4, 5), np.uint8)
    for x, y, z in np.argwhere(bone).tolist():
        cubes[z // 2, y // 2, x // 2] |= 1 << (x % 2 + 2 * (y % 2) + 4 * (z % 2))
    return {
        "C0001.ISQ;1": (isq(signed), signed),
        "short.aim": (aim(signed.shape, 0x020002, signed.T.tobytes()), signed),
        "wide.aim": (aim(signed.shape, 0x020002, signed.T.tobytes(), wide=True), signed),
        "char.aim": (aim(bone.shape, 0x010001, bone.T.tobytes()), bone),
        "runs.aim": (aim(bone.shape, 0x080002, struct.pack("<i", 4 + len(pairs)) + bytes(pairs)), bone),
        "offset.aim": (
            aim((11, 11, 11), 0x080002, struct.pack("<i", 4 + len(pairs)) + bytes(pairs), offset=(1, 2, 0)),
            np.pad(bone, [(1, 1), (2, 2), (0, 0)]),
        ),
        "turns.aim": (aim(bone.shape, 0x150001, struct.pack("<i", 4 + len(turns)) + bytes(turns)), bone),
        "cubes.aim": (aim(bone.shape, 0x060001, cubes.tobytes() + b"\x7f"), bone),
    }


@pytest.mark.parametrize("name", list(scanco_files()))
def test_scanco(tmp_path, name):
    data, values = scanco_files()[name]
    (path := tmp_path / name).write_bytes(data)
    assert_reads(path, values, *(((10, 20, 50), "µm") if "ISQ" in name else ((0.01, 0.02, 0.05), "mm")))
    path.write_bytes(data[:-3])
    with pytest.raises(uq.InputError, match="truncated"):
        uq.read_scan(path)


@pytest.mark.parametrize(("suffix", "bits"), [(".uint16_scv", 16), (".uint16_scv", 0), (".uint8_scv", 0)])
def test_zeiss_volumes(tmp_path, suffix, bits):
    header = struct.pack("<6i3d", 1024, 0, bits, *VALUES.shape, 0.01, 0.02, 0.05).ljust(1024, b"\0")
    data = header + VALUES.T.astype(suffix[1:-4]).tobytes()
    (path := tmp_path / f"a{suffix}").write_bytes(data)
    assert_reads(path, VALUES, (0.01, 0.02, 0.05), "mm")
    for damaged, words in ((data[:-3], "truncated"), (data[:20], "truncated"), (data[1024:], "shape=")):
        path.write_bytes(damaged)
        with pytest.raises(uq.InputError, match=words):
            uq.read_scan(path)


def test_zeiss_is_refused_with_the_way_out(tmp_path):
    (tmp_path / "a.txm").write_bytes(b"\xd0\xcf\x11\xe0")
    with pytest.raises(uq.InputError, match=r"export .* as TIFF"):
        uq.read_scan(tmp_path / "a.txm")


def test_a_vti_has_one_tag_a_line_and_its_data_on_the_next(tmp_path):
    uq.write_image(VALUES, tmp_path / "a.vti")
    lines = (tmp_path / "a.vti").read_text().splitlines()
    (data,) = (n for n, line in enumerate(lines) if line.count("<") != 1)
    assert "<" not in lines[data]
    assert 'Name="material"' in lines[data - 1]
    assert lines[data - 1].endswith(">")
