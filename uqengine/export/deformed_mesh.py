"""Saving a crushed specimen for ParaView."""

import base64
import os
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from uqengine.analyses.crush.deformed import DISPLACEMENT, PLASTIC_STRAIN, SNAPSHOT, Hexahedra, hexahedra
from uqengine.errors import InputError
from uqengine.files import check_output, replacing
from uqengine.voxels.grid import AXES
from uqkernels.arrays import Array

SUFFIXES = (".vtu", ".pvd")
_HEXAHEDRON, _VTK_ORDER = 12, [0, 4, 6, 2, 1, 5, 7, 3]
_TYPES = {"f": ("Float32", "<f4"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}


def _add_array(parent: ElementTree.Element, name: str, values: Array) -> None:
    kind, dtype = _TYPES[values.dtype.kind]
    array = ElementTree.SubElement(parent, "DataArray", Name=name, type=kind, format="binary")
    array.set("NumberOfComponents", str(values.shape[1] if values.ndim > 1 else 1))
    data = values.astype(dtype).tobytes()
    block = zlib.compress(data)
    header = np.array([1, len(data), 0, len(block)], "<u8")
    array.text = (base64.b64encode(header.tobytes()) + base64.b64encode(block)).decode()


def _write_xml(root: ElementTree.Element, path: Path) -> None:
    ElementTree.indent(root)
    with replacing(path, SUFFIXES) as draft:
        ElementTree.ElementTree(root).write(draft, xml_declaration=True)


def _write_vtu(mesh: Hexahedra, path: Path) -> None:
    root = ElementTree.Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order="LittleEndian")
    root.attrib |= {"header_type": "UInt64", "compressor": "vtkZLibDataCompressor"}
    count, grid = len(mesh.corners), ElementTree.SubElement(root, "UnstructuredGrid")
    piece = ElementTree.SubElement(grid, "Piece", NumberOfPoints=str(len(mesh.points)), NumberOfCells=str(count))
    _add_array(ElementTree.SubElement(piece, "PointData", Vectors="displacement"), "displacement", mesh.displacement)
    on_cells = ElementTree.SubElement(piece, "CellData", Scalars="plastic_strain")
    _add_array(on_cells, "plastic_strain", mesh.plastic_strain)
    _add_array(ElementTree.SubElement(piece, "Points"), "points", mesh.points)
    cells = ElementTree.SubElement(piece, "Cells")
    _add_array(cells, "connectivity", mesh.corners[:, _VTK_ORDER].ravel())
    _add_array(cells, "offsets", 8 * np.arange(1, count + 1))
    _add_array(cells, "types", np.full(count, _HEXAHEDRON, np.uint8))
    _write_xml(root, path)


def write_mesh(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Saves the deformed mesh of a crushed specimen for ParaView, with its displacement and plastic strain.

    Args:
        result: The result of `crush` with `fields=True`, or one sample of a study that has the key `crush`.
        path: A .vtu file gets the last deformed shape. A .pvd file lists all four as a series over the strain, and
            they are written beside it. Lengths are fractions of the box's longest edge.

    Example:
        >>> steel = uq.J2(young=200e3, poisson=0.3, yield_stress=400)
        >>> uq.write_mesh(uq.crush(np.ones((4, 4, 4), int), {1: steel}, strain=0.2, fields=True), "block.vtu")
    """
    path = check_output(path, SUFFIXES)
    present = result.data_vars if isinstance(result, xr.Dataset) else ()
    prefix = "" if DISPLACEMENT in present else "crush_"
    names = [name.removeprefix(prefix) for name in (DISPLACEMENT, PLASTIC_STRAIN)]
    if not all(name in present for name in names):
        raise InputError("a deformed mesh needs the result of crush with fields=True, or a study with the key crush")
    if others := set(map(str, result[names[1]].dims)) - {SNAPSHOT, *AXES}:
        raise InputError(f"select one specimen first, as in results.isel({min(others)}=0)")
    series = result[names] if SNAPSHOT in result.dims else result[names].expand_dims(SNAPSHOT)
    shapes = [series.isel({SNAPSHOT: number}) for number in range(series.sizes[SNAPSHOT])]
    shapes = [shape for shape in shapes if shape[names[1]].count()]
    if not shapes:
        raise InputError("this specimen has no deformed shape, because it has not been crushed or its solve failed")
    if path.suffix.lower() == ".vtu":
        _write_vtu(hexahedra(*(shapes[-1][name] for name in names)), path)
        return
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    for number, shape in enumerate(shapes, start=1):
        own = path.with_name(f"{path.stem}_{number}.vtu")
        _write_vtu(hexahedra(*(shape[name] for name in names)), own)
        ElementTree.SubElement(collection, "DataSet", timestep=f"{shape[SNAPSHOT].item():g}", file=own.name)
    _write_xml(root, path)
