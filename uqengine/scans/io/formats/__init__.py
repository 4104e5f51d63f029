"""One reader a format. A new one is a function from `Request` to `Volume`, and a line in `READERS`."""

import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from uqengine.errors import InputError
from uqengine.scans.io.formats import amira, arrays, dicom, hierarchies, medical, scanco, slices, tiff, vgstudio, vtk
from uqengine.scans.io.volume import Request, Volume, choose, truncated


def _open_folder(request: Request) -> Volume:
    folder = request.path
    if any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        return hierarchies.open_zarr(request)
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    if medical_files := [path for path in files if dicom.is_dicom(path)]:
        return dicom.open_series(medical_files, request.dataset)
    return slices.open_stack({path.name: path.read_bytes for path in files}, request.dataset)


def _open_zip(request: Request) -> Volume:
    if not zipfile.is_zipfile(request.path):
        raise truncated("it does not end as a zip does")
    archive = request.resources.enter_context(zipfile.ZipFile(request.path))
    names = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
    is_mostly_jpeg = sum(map(slices.is_jpeg, names)) > max(2, len(names) / 2)
    if is_mostly_jpeg or sum(Path(name).suffix.lower() in slices.SUFFIXES for name in names) > 2:
        return slices.open_stack({name: slices.zip_member(archive, name) for name in names}, request.dataset)
    # Anything else needs real files: a header beside its data, say.
    folder = Path(request.resources.enter_context(tempfile.TemporaryDirectory()))
    paths = {name: Path(archive.extract(name, folder)) for name in names}
    if medical_files := [path for path in paths.values() if dicom.is_dicom(path)]:
        return dicom.open_series(medical_files, request.dataset)
    known = {name: path for name, path in paths.items() if _reader(path) not in (None, _open_zip)}
    known = {name: path for name, path in known.items() if not slices.is_jpeg(name)} or known  # Previews, mostly.
    raw = {name: path for name, path in known.items() if _reader(path) in (arrays.open_raw, vgstudio.open_vol)}
    headed = {name: path for name, path in known.items() if name not in raw} or raw
    if request.shape and raw and all(_reader(path) is vgstudio.open_vgi for path in headed.values()):
        headed = raw
    inner_dataset = request.dataset if len(headed) == 1 and request.dataset not in headed else None
    path = choose(headed, None if inner_dataset else request.dataset)
    return open_volume(replace(request, path=path, dataset=inner_dataset))


def _refuse_zeiss(_: Request) -> Volume:
    raise InputError(
        "Zeiss's .txm and .txrm are not read; export the reconstructed volume as TIFF slices or DICOM, "
        "from XMController or Dragonfly, and give the voxel size with spacing="
    )


READERS: dict[tuple[str, ...], Callable[[Request], Volume]] = {
    (".tif", ".tiff", ".btf", ".tf8"): tiff.open_tiff,
    (".png", ".bmp", *slices.JPEG): slices.open_picture,
    (".zip",): _open_zip,
    (".raw", ".bin"): arrays.open_raw,
    (".vol",): vgstudio.open_vol,
    (".vgi",): vgstudio.open_vgi,
    (".am", ".amiramesh"): amira.open_amira,
    (".isq",): scanco.open_isq,
    (".aim",): scanco.open_aim,
    (".npy",): arrays.open_npy,
    (".npz",): arrays.open_npz,
    (".mat",): hierarchies.open_matlab,
    (".h5", ".hdf5", ".hdf", ".nxs"): hierarchies.open_hdf5,
    (".mha", ".mhd"): medical.open_metaimage,
    (".nrrd", ".nhdr"): medical.open_nrrd,
    (".nii", ".nii.gz"): medical.open_nifti,
    (".dcm",): lambda request: dicom.open_series([request.path], request.dataset),
    (".vti", ".vtk"): vtk.open_vtk,
}


def _reader(path: Path) -> Callable[[Request], Volume] | None:
    name = path.name.lower().partition(";")[0]  # Scanco's computers add a version, as in C0001.ISQ;1.
    return next((reader for suffixes, reader in READERS.items() if name.endswith(suffixes)), None)


def open_volume(request: Request) -> Volume:
    if not request.path.exists():
        raise InputError("no such file or folder")
    if request.path.is_dir():
        return _open_folder(request)
    if not request.path.stat().st_size:
        raise truncated("it is empty")
    reader = _reader(request.path)
    if request.shape and reader in (None, amira.open_amira, scanco.open_isq, scanco.open_aim):
        reader = arrays.open_raw  # The user's own description wins.
    if reader is None and request.path.suffix.lower() in (".txm", ".txrm"):
        reader = _refuse_zeiss
    if reader is None:
        known = ", ".join(suffixes[0] for suffixes in READERS)
        raise InputError(
            f"unknown format; the known ones are {known} and folders, and raw data takes shape= and dtype="
        )
    return reader(request)
