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
from uqengine.parts.units import pascals, stated_unit
from uqengine.scans.io.volume import optional
from uqkernels.arrays import Array

ORDERS = {
    "voigt": COMPONENTS,
    "abaqus": ("xx", "yy", "zz", "xy", "xz", "yz"),
    "vtk": ("xx", "yy", "zz", "xy", "yz", "xz"),
}
"""CalculiX's .dat file has the order of Abaqus. Ansys, Nastran and CalculiX's .frd file have that of VTK."""
_OPPOSITE = ([0, 4, 8, 5, 2, 1], [0, 4, 8, 7, 6, 3])
"""The two places of each of Voigt's components among the nine of a full tensor."""
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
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


def _symmetrised(values: Array) -> Array:
    return np.asarray((values[:, _OPPOSITE[0]] + values[:, _OPPOSITE[1]]) / 2)


def _numbered_columns(titles: list[str]) -> list[int]:
    """ParaView numbers the components of an array. These are their six or nine columns, in that order, or none."""
    matches = (re.fullmatch(r"(?i)(s|\w*stress\w*|sigma)[:_](\d+)\s*([(\[].*)?", title) for title in titles)
    found = sorted((match[1], int(match[2]), n) for n, match in enumerate(matches) if match)
    numbers = [number for _, number, _ in found]
    if found and (found[0][0] != found[-1][0] or numbers not in (list(range(6)), list(range(9)))):
        listed = ", ".join(titles[n] for *_, n in found)
        raise InputError(f"its numbered stresses should be one array, from 0 to 5 or to 8, but they are {listed:.200}")
    return [n for *_, n in found]


def _named_columns(titles: list[str], order: str | None) -> tuple[list[int], str]:
    """The columns of the six components in Voigt order, or of a full tensor's nine; and a note on them."""
    names = [_component(title) or "" for title in titles]
    if not any(names) and (numbered := _numbered_columns(titles)):
        if len(numbered) == 9:
            return numbered, f"the full tensor from {titles[numbered[0]]!r} to {titles[numbered[-1]]!r}"
        names = [ORDERS[order or "vtk"][numbered.index(n)] if n in numbered else "" for n in range(len(titles))]
    elif order and any(names):
        raise InputError("its titles name the components, so leave out --order")
    if wrong := [name for name in COMPONENTS if names.count(name) != 1]:
        raise InputError(
            f"it needs one column for each stress component, but has {names.count(wrong[0])} for {wrong[0]}; "
            "use titles such as xx, yy, zz, yz, xz, xy, or S11, S22, S33, S12, S13, S23"
        )
    columns = _in_order(names)
    return columns, ", ".join(f"{name} is {titles[n]!r}" for name, n in zip(COMPONENTS, columns, strict=True))


def _check_commas(cells: list[str], delimiter: str) -> None:
    """A comma is read as a decimal mark, so it must not be possible that it separates thousands."""
    commas, points = ([cell for cell in cells if re.search(pattern, cell)] for pattern in (r"\d,\d", r"\d\.\d"))
    # Semicolons between the columns are the convention for decimal commas.
    may_group = delimiter != ";" and all(_THOUSANDS.fullmatch(cell) for cell in commas)
    if commas and (points or may_group or any(cell.count(",") > 1 for cell in commas)):
        examples = " and ".join(map(repr, dict.fromkeys([commas[0], *points[:1]])))
        raise InputError(
            f"in numbers such as {examples}, a decimal mark cannot be told from a thousands separator; save the "
            "table with decimal points and without thousands separators"
        )


def _rows(path: Path) -> tuple[list[list[str]], str]:
    """The cells of each row, and the mark that separates them."""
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
        return [[cell.strip() for cell in row] for row in table], delimiter
    except csv.Error as error:
        raise InputError(f"it is not a table of text ({error})") from None


def _titles(rows: list[list[str]], delimiter: str) -> list[str]:
    """Removes the titles from the rows, and a row of units below them, which becomes part of the titles."""

    def starts_with_text() -> bool:
        return bool(rows and np.isnan([_number(cell) for cell in rows[0]]).all())

    titles = rows.pop(0) if starts_with_text() else []
    for n in range(len(titles) - 1, 0, -1) if delimiter == " " else ():
        if titles[n].startswith(("(", "[")):
            titles[n - 1] += f" {titles.pop(n)}"
    if titles and starts_with_text() and (units := list(dict.fromkeys(filter(pascals, rows[0])))):
        rows.pop(0)
        return [title + "".join(f" [{unit}]" for unit in units) for title in titles]
    return titles


def _read_table(path: Path, order: str | None) -> Stresses:
    rows, delimiter = _rows(path)
    titles = _titles(rows, delimiter)
    if not rows:
        raise InputError("it has no rows of stresses")
    width = len(titles or rows[0])
    if delimiter == " " and (uneven := [n for n, row in enumerate(rows) if len(row) != width]):
        raise InputError(
            f"row {uneven[0] + 1} has {len(rows[uneven[0]])} columns, but the first line has {width}. Spaces separate "
            "the columns, so no title may contain one and no cell may be empty; or else use commas or tabs"
        )
    if titles:
        columns, notes = _named_columns(titles, order)
        plain = [re.sub(r"\[.*|[\W_]", "", title.lower()) for title in titles]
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
    if long := [n for n, row in enumerate(rows, start=1) if any(row[width:])]:
        raise InputError(f"row {long[0]} has too many columns; with decimal commas, separate the columns by semicolons")
    cells = [row[n] if n < len(row) else "" for row in rows for n in columns]
    _check_commas(cells, delimiter)
    values = np.reshape([_number(cell) for cell in cells], (len(rows), -1))
    labels = [str(n) if label is None else "".join(row[label : label + 1]) for n, row in enumerate(rows, start=1)]
    unit = stated_unit([titles[n] for n in columns]) if titles else ""
    return Stresses(_symmetrised(values) if len(columns) == 9 else values, labels, kind, notes, unit)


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
    unit = stated_unit([array.GetName() or "", *(array.GetComponentName(n) or "" for n in range(values.shape[1]))])
    if values.shape[1] == 9:
        values = _symmetrised(values)
    else:
        named = [_component(array.GetComponentName(n) or "") or "" for n in range(6)]
        names = ORDERS[order] if order else named if set(named) == set(COMPONENTS) else ORDERS["vtk"]
        values, notes = values[:, _in_order(names)], f"{notes}, in the order {', '.join(names)}"
    data = mesh.GetCellData() if kind == "element" else mesh.GetPointData()
    for own in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        title = re.sub(r"[\W_]", "", (own.GetName() or "").lower())
        if _NUMBERING.fullmatch(title) and title != "label" and own.GetNumberOfComponents() == 1:
            return Stresses(
                values, to_numpy(own).astype(int), kind, f"{notes}, numbered by {own.GetName()!r}", unit, mesh
            )
    return Stresses(values, np.arange(len(values)), kind, f"{notes}, numbered from 0", unit, mesh)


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
