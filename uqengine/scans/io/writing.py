"""Saving images and fields for other programs."""

import base64
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
import xarray as xr

from uqengine.errors import InputError
from uqengine.files import replacing
from uqengine.voxels.grid import AXES, voxel_size
from uqkernels.arrays import Array


def _write_npy(field: xr.DataArray, path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, np.ascontiguousarray(field.values), allow_pickle=False)


def _write_tiff(field: xr.DataArray, path: Path) -> None:
    """As ImageJ does, with further components as channels."""
    spatial, spacing = _spatial(field), voxel_size(field)
    values = field.transpose(*spatial[2:], ..., "y", "x").values
    if values.dtype not in (np.uint8, np.uint16, np.float32):
        values = values.astype(np.float32)
    axes = "Z" * (len(spatial) - 2) + "C" * (field.ndim - len(spatial)) + "YX"
    unit = str(field.attrs.get("unit") or "pixel").replace("µ", "u").encode("ascii", "ignore").decode().split()[0]
    metadata = {"axes": axes, "spacing": spacing[-1], "unit": unit}
    tifffile.imwrite(path, values, imagej=True, resolution=(1 / spacing[0], 1 / spacing[1]), metadata=metadata)


def _write_vti(field: xr.DataArray, path: Path) -> None:
    """Cell data. Labels are called "material", which is what DAMASK looks for."""
    spatial, labels = _spatial(field), field.dtype.kind in "iu"
    values = field.transpose(*spatial[::-1], ...).values
    values = values.astype("<i4" if labels else "<f4" if values.dtype == np.float32 else "<f8")
    extent = " ".join(f"0 {field.sizes.get(axis, 1)}" for axis in AXES)
    spacing = " ".join(map(repr, (voxel_size(field) * 2)[:3]))
    root = ElementTree.Element("VTKFile", type="ImageData", version="1.0", byte_order="LittleEndian")
    root.attrib |= {"header_type": "UInt64", "compressor": "vtkZLibDataCompressor"}
    image = ElementTree.SubElement(root, "ImageData", WholeExtent=extent, Origin="0 0 0", Spacing=spacing)
    name = "material" if labels else str(field.name or "values")
    cells = ElementTree.SubElement(ElementTree.SubElement(image, "Piece", Extent=extent), "CellData", Scalars=name)
    array = ElementTree.SubElement(cells, "DataArray", Name=name, type=values.dtype.name.capitalize(), format="binary")
    array.set("NumberOfComponents", str(values.shape[-1] if field.ndim > len(spatial) else 1))
    blocks = [zlib.compress(layer.tobytes()) for layer in values]
    header = np.array([len(blocks), values[0].nbytes, 0, *map(len, blocks)], "<u8")
    # DAMASK's solver reads by lines: one tag on each, and the data alone on the next.
    ElementTree.indent(root)
    array.text = "\n" + (base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))).decode() + "\n"
    path.write_bytes(b'<?xml version="1.0"?>\n' + ElementTree.tostring(root) + b"\n")


def _write_stl(field: xr.DataArray, path: Path) -> None:
    """The closed surface of the nonzero voxels."""
    from skimage.measure import marching_cubes

    if field.dims != AXES or field.dtype.kind == "f" or not field.any():
        raise InputError("STL needs a 3D image of labels with some solid")
    # Just below a half, so that voxels which share only an edge get a surface without ambiguity.
    points, faces, _, _ = marching_cubes(np.pad(field.values != 0, 1), 0.499, gradient_direction="ascent")  # type: ignore[no-untyped-call]
    corners: Array = ((points - 0.5) * voxel_size(field))[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets = np.zeros(len(faces), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    facets["normal"], facets["corners"] = normals / np.linalg.norm(normals, axis=1, keepdims=True), corners
    path.write_bytes(b"uqengine".ljust(80) + len(faces).to_bytes(4, "little") + facets.tobytes())


WRITERS: dict[str, Callable[[xr.DataArray, Path], None]] = {
    ".tif": _write_tiff,
    ".tiff": _write_tiff,
    ".vti": _write_vti,
    ".npy": _write_npy,
    ".stl": _write_stl,
}


def _spatial(field: xr.DataArray) -> tuple[str, ...]:
    return tuple(axis for axis in AXES if axis in field.dims)


def write_image(image: Any, path: str | os.PathLike[str]) -> None:
    """Saves a sample, a scan or a field in a format that other programs can read.

    Args:
        image: An array with the dimensions x, y and z. A tensor field also has the dimension `component`.
        path: The file to write, which must end in .tif, .vti, .npy or .stl. An existing file is replaced.

    Example:
        >>> uq.write_image(results.phase[0], "sample.tif")
        >>> uq.read_scan("sample.tif").shape
        (8, 8, 8)
    """
    field = (
        image
        if isinstance(image, xr.DataArray)
        else xr.DataArray(image, dims=AXES[: np.ndim(image)] if np.ndim(image) <= 3 else None)
    )
    spatial = _spatial(field)
    if spatial not in (AXES, AXES[:2]) or set(field.dims) - {*spatial, "component"}:
        raise InputError(f"an image has the dimensions x, y and z, not {field.dims}; select one sample and load")
    field = field.transpose(*spatial, ...).compute()
    with replacing(path, WRITERS) as draft:
        WRITERS[Path(path).suffix.lower()](field.astype(np.uint8) if field.dtype == bool else field, draft)
