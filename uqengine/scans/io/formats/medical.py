"""MetaImage, NRRD and NIfTI. The first index is x; the orientation in the scanner is not applied."""

import gzip
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from uqengine.errors import InputError
from uqengine.resources import require_memory
from uqengine.scans.io.formats.declared import in_unit_of_last, shear_of, with_axes
from uqengine.scans.io.volume import Request, Volume, Window, binary, optional, truncated
from uqengine.scans.legacy import once_read_as
from uqkernels.arrays import Array


def _check_metaimage_whole(path: Path, needed: int) -> bool:
    """ITK reads a short file with only a printed remark. Returns whether the data are compressed."""
    with path.open("rb") as file:
        header = re.match(rb"(?s)(.*?)ElementDataFile *= *([^\r\n]*)\r?\n?", file.read(2**16))
    if header is None:
        raise truncated("its header names no data")
    name, packed = (header[2].decode(errors="replace").strip(), re.search(rb"CompressedData *= *[Tt1]", header[1]))
    if name.upper().startswith("LIST") or "%" in name:
        return True
    data = path if name.upper() == "LOCAL" else path.parent / name
    if not data.exists():
        raise InputError(f"its data file {name} is missing")
    if packed:
        declared = re.search(rb"CompressedDataSize *= *(\d+)", header[1])
        needed = int(declared[1]) if declared else 0
    if data.stat().st_size - (header.end() if data == path else 0) < needed:
        raise truncated(f"{data.name} should hold {needed:,} bytes of data")
    return bool(packed)


def open_metaimage(request: Request) -> Volume:
    itk = optional("SimpleITK")
    _check_metaimage_whole(request.path, 0)
    reader = itk.ImageFileReader()
    reader.SetFileName(str(request.path))
    reader.ReadImageInformation()
    if reader.GetNumberOfComponents() > 1:
        raise InputError("it has several values per voxel; save it as greyscale")
    shape = tuple(reader.GetSize())[::-1]
    size = math.prod(shape) * itk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
    spacing = tuple(reader.GetSpacing())[::-1]
    shear = shear_of(np.reshape(reader.GetDirection(), (len(shape), -1)).T)
    if _check_metaimage_whole(request.path, size):
        require_memory(2 * size, "a compressed MetaImage is read whole, which", "save it uncompressed")
        return Volume(shape, itk.GetArrayFromImage(reader.Execute()).__getitem__, "zyx", spacing, distortion=shear)

    def read(window: Window) -> Array:
        reader.SetExtractIndex([part.start for part in reversed(window)])
        reader.SetExtractSize([part.stop - part.start for part in reversed(window)])
        return np.asarray(itk.GetArrayFromImage(reader.Execute()))

    return Volume(shape, read, "zyx", spacing, distortion=shear)


def _nrrd_voxel(header: Any, stated: tuple[float | None, ...] | None) -> tuple[tuple[float | None, ...], str]:
    """Slowest axis first. Where no spacing is `stated`, an axis's extent gives it."""
    counts = header["sizes"]
    low, high = (header.get(f"axis {end}", header.get(f"axis{end}", np.nan)) for end in ("mins", "maxs"))
    on_nodes = np.equal(header.get("centers", header.get("centerings", "cell")), "node")
    from_extent = np.abs(np.subtract(high, low)) / np.maximum(counts - on_nodes, 1)
    sizes = np.abs(np.array(stated or [np.nan] * len(counts), float))
    units = [header["space units"][0]] * len(counts) if "space units" in header else header.get("units")
    units = list(units or [""] * len(counts))[::-1]
    sizes = np.where(np.isnan(sizes), from_extent[::-1], sizes)
    converted, unit = in_unit_of_last([*sizes, 1], [*units, next(filter(None, reversed(units)), "")])
    return converted[:-1], unit


def open_nrrd(request: Request) -> Volume:
    stream: IO[bytes] = request.resources.enter_context(request.path.open("rb"))
    header = optional("nrrd").read_header(stream)
    stored = _nrrd_data(request, stream, header)
    spacing, unit = _nrrd_voxel(header, stored.spacing)
    volume = replace(stored, spacing=spacing, unit=unit, distortion=shear_of(header.get("space directions", ())))
    kinds = [{"list": "c", "time": "t"}.get(kind.lower()) for kind in header.get("kinds", ())]
    if any(kinds) and kinds.count(None) in (2, 3):
        spatial = iter("xyz")
        volume = with_axes(volume, "".join([kind or next(spatial) for kind in kinds][::-1]), request, request.dataset)
    return once_read_as(volume, stored)


def _nrrd_data(request: Request, stream: IO[bytes], header: Any) -> Volume:
    nrrd = optional("nrrd")
    shape = tuple(header["sizes"].tolist())[::-1]
    sizes = (
        np.linalg.norm(header["space directions"], axis=1) if "space directions" in header else header.get("spacings")
    )
    spacing = None if sizes is None else tuple(sizes.tolist())[::-1]
    unit = str((header.get("space units") or header.get("units") or [""])[0])
    if any(re.search("color|vector", kind, re.IGNORECASE) for kind in header.get("kinds", ())):
        raise InputError("it has several values per voxel; save it as greyscale")

    skips = any(header.get(key) for key in ("line skip", "lineskip", "byte skip", "byteskip"))
    if skips or header["encoding"] not in ("raw", "gz", "gzip"):
        require_memory(math.prod(shape), f"NRRD in this encoding ({header['encoding']}) is read whole, which")
        return Volume(shape, nrrd.read(str(request.path), index_order="C")[0].__getitem__, "zyx", spacing, unit)
    data = request.path
    if name := header.get("data file") or header.get("datafile"):
        data = request.path.parent / name
        stream = request.resources.enter_context(data.open("rb"))
    dtype = nrrd.reader._determine_datatype(header)
    if header["encoding"] == "raw":
        return Volume(shape, binary(stream, stream.tell(), shape, dtype, data.stat().st_size), "zyx", spacing, unit)
    unpacked = cast(IO[bytes], request.resources.enter_context(gzip.GzipFile(fileobj=cast(Any, _Rest(stream)))))
    return Volume(shape, binary(unpacked, 0, shape, dtype, None), "zyx", spacing, unit)


class _Rest:
    """A stream from its present position on, so that gzip rewinds to the data and not to the header."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._start, self.read = stream, stream.tell(), stream.read

    def seek(self, offset: int) -> None:
        self._stream.seek(self._start + offset)


def open_nifti(request: Request) -> Volume:
    nibabel = optional("nibabel")
    proxy: Any = (image := nibabel.load(request.path)).dataobj
    packed = request.path.suffix.lower() == ".gz"
    stream = request.resources.enter_context(
        cast(IO[bytes], gzip.GzipFile(request.path)) if packed else request.path.open("rb")
    )
    if proxy.dtype.kind not in "biuf":
        raise InputError("it has several values per voxel; save it as greyscale")
    shape = tuple(image.shape[:3] if math.prod(image.shape[3:]) == 1 else image.shape)[::-1]
    stored = binary(stream, proxy.offset, shape, proxy.dtype, None if packed else request.path.stat().st_size)
    read = stored if (proxy.slope, proxy.inter) == (1, 0) else lambda window: stored(window) * proxy.slope + proxy.inter
    unit = {"meter": "m", "mm": "mm", "micron": "µm"}.get(image.header.get_xyzt_units()[0], "")
    spacing = tuple(map(float, image.header.get_zooms()[: len(shape)]))[::-1]
    return Volume(shape, read, "zyx", spacing, unit, distortion=shear_of(image.affine[:3, :3].T))
