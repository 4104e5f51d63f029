"""One reader a format. A new one is a function from `Request` to `Volume`, and a line in `READERS`."""

import tempfile
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from uqengine.errors import InputError
from uqengine.scans.io.formats import (
    amira,
    arrays,
    dicom,
    hierarchies,
    medical,
    scanco,
    slices,
    tiff,
    vgstudio,
    vtk,
    zeiss,
)
from uqengine.scans.io.volume import Request, Volume, choose, truncated


def _dicom_files(paths: Iterable[Path], request: Request) -> list[Path]:
    """A file without a preamble counts only if its name suggests no other format."""
    may_be_bare = not request.conventions.needs_dicom_preamble
    return [path for path in paths if dicom.is_dicom(path, may_be_bare and _reader(path) is None)]


def _open_dicom(request: Request) -> Volume:
    return dicom.open_series([request.path], request.dataset)


def _open_folder(request: Request) -> Volume:
    folder = request.path
    if any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        return hierarchies.open_zarr(request)
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    if medical_files := _dicom_files(files, request):
        return dicom.open_series(medical_files, request.dataset)
    return slices.open_stack({path.name: path.read_bytes for path in files}, request)


def _open_zip(request: Request) -> Volume:
    if not zipfile.is_zipfile(request.path):
        raise truncated("the end of the zip archive is missing")
    archive = request.resources.enter_context(zipfile.ZipFile(request.path))
    names = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
    is_mostly_jpeg = sum(map(slices.is_jpeg, names)) > max(2, len(names) / 2)
    if is_mostly_jpeg or sum(Path(name).suffix.lower() in slices.SUFFIXES for name in names) > 2:
        return slices.open_stack({name: slices.zip_member(archive, name) for name in names}, request)
    # Anything else needs real files: a header beside its data, say.
    folder = Path(request.resources.enter_context(tempfile.TemporaryDirectory()))
    paths = {name: Path(archive.extract(name, folder)) for name in names}
    if medical_files := _dicom_files(paths.values(), request):
        return dicom.open_series(medical_files, request.dataset)
    known = {name: path for name, path in paths.items() if _reader(path) not in (None, _open_zip)}
    known = {name: path for name, path in known.items() if not slices.is_jpeg(name)} or known  # Previews, mostly.
    data_readers = (arrays.open_raw, vgstudio.open_vol, zeiss.open_scv)
    raw = {name: path for name, path in known.items() if _reader(path) in data_readers}
    headed = {name: path for name, path in known.items() if name not in raw} or raw
    if request.shape and raw and all(_reader(path) is vgstudio.open_vgi for path in headed.values()):
        headed = raw
    inner_dataset = request.dataset if len(headed) == 1 and request.dataset not in headed else None
    path = choose(headed, None if inner_dataset else request.dataset)
    return open_volume(replace(request, path=path, dataset=inner_dataset))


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
    (".uint16_scv", ".uint8_scv"): zeiss.open_scv,
    (".npy",): arrays.open_npy,
    (".npz",): arrays.open_npz,
    (".mat",): hierarchies.open_matlab,
    (".h5", ".hdf5", ".hdf", ".nxs"): hierarchies.open_hdf5,
    (".mha", ".mhd"): medical.open_metaimage,
    (".nrrd", ".nhdr"): medical.open_nrrd,
    (".nii", ".nii.gz"): medical.open_nifti,
    (".dcm",): _open_dicom,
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
    if request.shape and reader in (None, amira.open_amira, scanco.open_isq, scanco.open_aim, zeiss.open_scv):
        reader = arrays.open_raw  # The user's own description wins.
    if reader is None and request.path.suffix.lower() in (".txm", ".txrm"):
        reader = zeiss.refuse_txm
    if reader is None and _dicom_files([request.path], request):
        reader = _open_dicom
    if reader is None:
        known = ", ".join(suffixes[0] for suffixes in READERS)
        raise InputError(
            f"unknown format; the known ones are {known} and folders, and raw data takes shape= and dtype="
        )
    return reader(request)
