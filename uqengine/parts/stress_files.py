"""The stresses of a part's elastic analysis, from a CSV table, a VTU mesh or CalculiX's .dat file."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uqengine.errors import InputError
from uqengine.files import replacing
from uqengine.mechanics.voigt import COMPONENTS
from uqengine.scans.io.volume import optional
from uqkernels.arrays import Array

ORDERS = {
    "voigt": COMPONENTS,
    "abaqus": ("xx", "yy", "zz", "xy", "xz", "yz"),
    "vtk": ("xx", "yy", "zz", "xy", "yz", "xz"),
}
"""CalculiX's .dat file has the order of Abaqus. Ansys, Nastran and CalculiX's .frd file have that of VTK."""
PASCALS = {"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "psi": 6894.757, "ksi": 6894757.0}
_STRESS_WORDS = re.compile("(s|sig|sigma|σ|τ|t|tau|stress|stresses|normal|shear|cauchy)*")
_NUMBERING = re.compile(r"(element|elem|el|cell|eid|id|label|node|nid)(id|label|number|no)?")


class Stresses(NamedTuple):
    values: Array
    """[row, component], in Voigt order."""
    labels: Sequence[Any] | Array
    """The number of each row's element or node. An element may have several rows."""
    kind: str
    """What a label numbers: "element", "node" or "row"."""
    notes: str
    """How the file was read."""
    unit: str = ""
    mesh: Any = None


def _component(title: str) -> str | None:
    """The component that a title such as S12, S.S12, sigma_xy or "SXY (MPa)" names. Strains do not count."""
    name = re.sub(r"[\W_]", "", re.sub(r"[(\[].*|@.*", "", title.lower()))
    found = re.fullmatch(r"(.*?)([xyz]{2}|[123]{2}|[xyz])(stress)?", name)
    if not found or not _STRESS_WORDS.fullmatch(found[1]) or (len(found[2]) == 1 and not (found[1] or found[3])):
        return None
    axes = found[2].translate(str.maketrans("123", "xyz"))
    return "".join(sorted(axes if len(axes) == 2 else 2 * axes))


def _in_order(names: Sequence[str]) -> list[int]:
    return [list(names).index(name) for name in COMPONENTS]


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _named_columns(titles: list[str], order: str | None) -> tuple[list[int], str]:
    """The columns of the six components, and a note on them."""
    names = [_component(title) or "" for title in titles]
    # ParaView numbers the components of an array.
    numbered = [n for n, title in enumerate(titles) if re.fullmatch(r"(?i)(s|\w*stress\w*|sigma)[:_][0-5]", title)]
    if not any(names) and len(numbered) == 6:
        names = [ORDERS[order or "vtk"][int(title[-1])] if n in numbered else "" for n, title in enumerate(titles)]
    elif order and any(names):
        raise InputError("its titles name the components, so leave out --order")
    if wrong := [name for name in COMPONENTS if names.count(name) != 1]:
        raise InputError(
            f"it needs one column for each stress component, but has {names.count(wrong[0])} for {wrong[0]}; "
            "use titles such as xx, yy, zz, yz, xz, xy, or S11, S22, S33, S12, S13, S23"
        )
    columns = _in_order(names)
    return columns, ", ".join(f"{name} is {titles[n]!r}" for name, n in zip(COMPONENTS, columns, strict=True))


def _rows(path: Path) -> list[list[str]]:
    content = path.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    lines = [line for line in text.splitlines() if line.strip(" ,;\t")]
    # NumPy marks the line of titles as a comment.
    comments = (line.lstrip("# ") for line in lines if line[0] == "#")
    titled = [line for line in comments if set(COMPONENTS) <= set(map(_component, re.split(r"[,;\s]+", line)))]
    lines = titled[:1] + [line for line in lines if line[0] != "#"]
    delimiter = next((mark for mark in "\t;," if lines and mark in lines[0]), " ")
    try:
        table = csv.reader((line.strip(" ") for line in lines), delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in table]
    except csv.Error as error:
        raise InputError(f"it is not a table of text ({error})") from None


def _read_table(path: Path, order: str | None) -> Stresses:
    rows = _rows(path)
    titles = rows.pop(0) if rows and np.isnan([_number(cell) for cell in rows[0]]).all() else []
    if not rows:
        raise InputError("it has no rows of stresses")
    if titles:
        columns, notes = _named_columns(titles, order)
        plain = [re.sub(r"[\W_]", "", title.lower()) for title in titles]
        numbering = [n for n, title in enumerate(plain) if _NUMBERING.fullmatch(title)]
        label = min(numbering, key=lambda n: plain[n][0] == "n", default=None)
        kind = "row" if label is None else "node" if plain[label][0] == "n" else "element"
    else:
        if len(rows[0]) not in (6, 7) or not order:
            raise InputError(
                "it has no titles, so the order of its components is unknown; add titles such as xx, yy, zz, yz, xz, "
                "xy, or give --order for a table of six stresses with or without the element's number before them"
            )
        label, kind = (0, "element") if len(rows[0]) == 7 else (None, "row")
        columns, notes = [n + len(rows[0]) - 6 for n in _in_order(ORDERS[order])], ", ".join(ORDERS[order])
    if long := [n for n, row in enumerate(rows, start=1) if any(row[len(titles or rows[0]) :])]:
        raise InputError(f"row {long[0]} has too many columns; with decimal commas, separate the columns by semicolons")
    values = np.array([[_number(row[n]) if n < len(row) else np.nan for n in columns] for row in rows])
    labels = [str(n) if label is None else "".join(row[label : label + 1]) for n, row in enumerate(rows, start=1)]
    units = re.findall(rf"[(\[]\s*({'|'.join(PASCALS)})\s*[)\]]", titles[columns[0]]) if titles else []
    return Stresses(values, labels, kind, notes, "".join(units[:1]))


def _read_calculix(path: Path) -> Stresses:
    """Every block of stresses that *EL PRINT wrote, so all element sets and all steps."""
    rows, blocks, is_stress = [], 0, False
    for line in path.read_text("ascii", "replace").splitlines():
        cells = line.split()
        if cells and not cells[0].isdigit():
            is_stress = cells[0] == "stresses"
            blocks += is_stress
        elif cells and is_stress:
            rows.append((cells + [""] * 7)[:8])
    if not rows:
        raise InputError("it has no stresses; request them in CalculiX with *EL PRINT and S")
    values = np.array([[_number(cell) for cell in row[2:]] for row in rows])[:, _in_order(ORDERS["abaqus"])]
    notes = "the integration points" + (f" of all {blocks} blocks of stresses" if blocks > 1 else "")
    return Stresses(values, [row[0] for row in rows], "element", notes)


def _read_vtu(path: Path) -> Any:
    core, reader = optional("vtkmodules.vtkCommonCore"), optional("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
    window, usual = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    core.vtkOutputWindow.SetInstance(window)
    try:
        reader.SetFileName(str(path))
        reader.Update()
    finally:
        core.vtkOutputWindow.SetInstance(usual)
    if "ERROR" in window.GetOutput():  # VTK only logs its errors, and carries on with zeros.
        raise InputError("it is truncated, damaged, or not a VTK unstructured grid")
    return reader.GetOutput()


def _chosen_array(mesh: Any, field: str | None) -> tuple[str, Any]:
    """Whether it is on the elements or the nodes, and the array. Elements come first, since nodes hold averages."""
    data = {"element": mesh.GetCellData(), "node": mesh.GetPointData()}
    arrays = [(kind, own.GetArray(n)) for kind, own in data.items() for n in range(own.GetNumberOfArrays())]
    tensors = [(kind, array) for kind, array in arrays if array and array.GetNumberOfComponents() in (6, 9)]
    pattern = re.escape(field) if field else "(?i)s|sigma|.*stress.*"
    matching = [(kind, array) for kind, array in tensors if re.fullmatch(pattern, array.GetName() or "")]
    if len({array.GetName() for _, array in matching}) != 1:
        names = ", ".join(dict.fromkeys(repr(array.GetName()) for _, array in tensors))
        raise InputError(
            f"choose its stress with --field, from {names}" if names else "it has no array of 6 or 9 components"
        )
    return matching[0]


def _read_mesh(path: Path, order: str | None, field: str | None) -> Stresses:
    mesh, to_numpy = _read_vtu(path), optional("vtkmodules.util.numpy_support").vtk_to_numpy
    kind, array = _chosen_array(mesh, field)
    values, notes = np.array(to_numpy(array), float), f"the array {array.GetName()!r}"
    if values.shape[1] == 9:
        values = (values[:, [0, 4, 8, 5, 2, 1]] + values[:, [0, 4, 8, 7, 6, 3]]) / 2
    else:
        named = [_component(array.GetComponentName(n) or "") or "" for n in range(6)]
        names = ORDERS[order] if order else named if set(named) == set(COMPONENTS) else ORDERS["vtk"]
        values, notes = values[:, _in_order(names)], f"{notes}, in the order {', '.join(names)}"
    data = mesh.GetCellData() if kind == "element" else mesh.GetPointData()
    for own in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        title = re.sub(r"[\W_]", "", (own.GetName() or "").lower())
        if _NUMBERING.fullmatch(title) and title != "label" and own.GetNumberOfComponents() == 1:
            return Stresses(
                values, to_numpy(own).astype(int), kind, f"{notes}, numbered by {own.GetName()!r}", mesh=mesh
            )
    return Stresses(values, np.arange(len(values)), kind, f"{notes}, numbered from 0", mesh=mesh)


def read_stresses(file: str, order: str | None = None, field: str | None = None) -> Stresses:
    """`order` is one of `ORDERS`, for components without names. `field` names the array of a VTU file."""
    path = Path(file).expanduser()
    suffix = path.suffix.lower()
    try:
        if suffix not in (".csv", ".txt", ".vtu", ".dat"):
            raise InputError("the name should end in .csv, .txt, .vtu or .dat")
        if not path.is_file():
            raise InputError("there is no such file")
        if (field and suffix != ".vtu") or (order and suffix == ".dat"):
            raise InputError(f"{'--field' if field else '--order'} does not apply to a {suffix} file")
        if suffix == ".vtu":
            found = _read_mesh(path, order, field)
        else:
            found = _read_calculix(path) if suffix == ".dat" else _read_table(path, order)
        if not np.isfinite(found.values).all(axis=1).any():
            raise InputError("none of its rows has six finite stresses")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return found


def elements_at(stresses: Stresses, row: int) -> list[int]:
    """The indices of a mesh's elements that share the node of this row."""
    cells = optional("vtkmodules.vtkCommonCore").vtkIdList()
    stresses.mesh.GetPointCells(row, cells)
    return sorted(cells.GetId(n) for n in range(cells.GetNumberOfIds()))


def write_utilisation(stresses: Stresses, utilisation: Array, path: str) -> None:
    """As a table with one row for each row of the input, or as a copy of the mesh with one more array."""
    with replacing(path, (".csv", ".vtu")) as draft:
        if draft.suffix.lower() == ".csv":
            # An apostrophe keeps a spreadsheet from running a label as a formula.
            labels = (re.sub(r"^(?=[=+\-@])", "'", str(label)) for label in stresses.labels)
            with draft.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([(stresses.kind, "utilisation"), *zip(labels, utilisation, strict=True)])
            return
        array = optional("vtkmodules.util.numpy_support").numpy_to_vtk(utilisation, deep=True)
        array.SetName("utilisation")
        (stresses.mesh.GetCellData() if stresses.kind == "element" else stresses.mesh.GetPointData()).AddArray(array)
        writer = optional("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridWriter()
        writer.SetFileName(str(draft))
        writer.SetInputData(stresses.mesh)
        if not writer.Write():
            raise OSError(f"{path} could not be written")
