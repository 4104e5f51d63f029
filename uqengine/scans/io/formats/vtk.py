"""VTK image data, with values on the cells or on the points."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from uqengine.errors import InputError
from uqengine.resources import require_memory
from uqengine.scans.io.volume import Request, Volume, Window, choose, optional, truncated
from uqkernels.arrays import Array


def _checked(reader: Any, request: Request) -> Callable[[Callable[[], object]], None]:
    """Runs a step of the reader. VTK only logs its errors, and carries on with zeros."""
    core, complaints = optional("vtkmodules.vtkCommonCore"), []
    window, usual = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    core.vtkOutputWindow.SetInstance(window)
    request.resources.callback(core.vtkOutputWindow.SetInstance, usual)
    reader.AddObserver("ErrorEvent", lambda *_: complaints.append(True))
    reader.SetFileName(str(request.path))

    def run(step: Callable[[], object]) -> None:
        step()
        if complaints or "ERROR" in window.GetOutput():
            raise InputError("the file is truncated, damaged, or not VTK image data")

    return run


def _values(image: Any, on_cells: bool, name: str) -> Array:
    array = (image.GetCellData() if on_cells else image.GetPointData()).GetArray(name)
    if array.GetNumberOfComponents() > 1:
        raise InputError(f"dataset {name!r} has several values per voxel")
    shape = [max(n - on_cells, 1) for n in image.GetDimensions()][::-1]
    return np.array(optional("vtkmodules.util.numpy_support").vtk_to_numpy(array)).reshape(shape)


def _check_legacy_whole(content: bytes, arrays: list[Any]) -> None:
    """The legacy reader says nothing when its data run out."""
    start = re.search(rb"_DATA\s+\d+\s+\S[^\n]*\n((LOOKUP_TABLE|\S+ \d+ \d+ [a-z])[^\n]*\n)?", content)
    data, is_text = content[start.end() :] if start else b"", b"ASCII" in content[:512].upper().split()
    needed = sum(array.GetNumberOfValues() * (1 if is_text else array.GetDataTypeSize()) for array in arrays if array)
    if (len(data.split()) if is_text else len(data)) < needed:
        raise truncated()


def open_vtk(request: Request) -> Volume:
    if request.path.suffix.lower() == ".vtk":
        require_memory(3 * request.path.stat().st_size, "a legacy VTK file is read whole, which", "save it as .vti")
        reader = optional("vtkmodules.vtkIOLegacy").vtkStructuredPointsReader()
        reader.ReadAllScalarsOn()
        _checked(reader, request)(reader.Update)
        image = reader.GetOutput()
        data = {True: image.GetCellData(), False: image.GetPointData()}
        found = {
            part.GetArrayName(k): (on_cells, part.GetArrayName(k))
            for on_cells, part in data.items()
            for k in range(part.GetNumberOfArrays())
        }
        _check_legacy_whole(
            request.path.read_bytes(),
            [part.GetArray(k) for part in data.values() for k in range(part.GetNumberOfArrays())],
        )
        values = _values(image, *choose(found, request.dataset))
        return Volume(values.shape, values.__getitem__, "zyx", image.GetSpacing()[::-1])

    reader = optional("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    run = _checked(reader, request)
    run(reader.UpdateInformation)
    found = {
        reader.GetCellArrayName(k): (True, reader.GetCellArrayName(k)) for k in range(reader.GetNumberOfCellArrays())
    }
    found |= {
        reader.GetPointArrayName(k): (False, reader.GetPointArrayName(k))
        for k in range(reader.GetNumberOfPointArrays())
    }
    on_cells, name = choose(found, request.dataset)
    information = reader.GetOutputInformation(0)
    whole = np.reshape(information.Get(reader.GetExecutive().WHOLE_EXTENT()), (3, 2))
    spacing = information.Get(optional("vtkmodules.vtkCommonDataModel").vtkDataObject.SPACING())
    extra_point = 0 if on_cells else 1

    def read(window: Window) -> Array:
        ends = np.array([(part.start, part.stop - extra_point) for part in reversed(window)]) + whole[:, :1]
        ends = np.minimum(ends, whole[:, 1:])
        run(lambda: reader.UpdateExtent(ends.ravel().tolist()))
        # VTK may keep a larger extent from an earlier call.
        start = (ends[:, 0] - reader.GetOutput().GetExtent()[::2])[::-1]
        inside = tuple(slice(at, at + part.stop - part.start) for at, part in zip(start, window, strict=True))
        return _values(reader.GetOutput(), on_cells, name)[inside]

    return Volume(tuple(np.maximum(np.diff(whole)[::-1, 0] + extra_point, 1).tolist()), read, "zyx", spacing[::-1])
