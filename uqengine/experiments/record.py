"""One specimen's rows of strain and stress, as the machine recorded them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from uqengine.errors import InputError
from uqengine.experiments.blocks import Block, find_blocks
from uqengine.experiments.columns import titles_of
from uqengine.experiments.dimensions import Dimensions, Place
from uqengine.experiments.options import Mode, TestOptions
from uqengine.experiments.specimens import ROWS_WITH_NOTES, chosen, curve_blocks, specimens_in
from uqengine.experiments.spreadsheet import Row, Sheet, read_sheets
from uqengine.experiments.titles import Quantity, Sensor, Title, is_other_loading, named_mode
from uqkernels.arrays import Array


@dataclass(frozen=True)
class Record:
    """Signs and order are the file's. A strain is NaN where only the stress was recorded."""

    strain: Array
    stress: Array
    strain_unit: float | None
    """0.01 for per cent, or None if nothing states it."""
    unit: str | None
    mode: Mode | None
    """The one that the file's words name."""
    crosshead: bool
    is_true: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _remarks(sheets: list[Sheet], curves: list[Block]) -> Iterator[tuple[Sheet, list[Row]]]:
    """Each sheet's rows, with those of its curves left empty. What is noted beside their first rows is kept."""
    for sheet in sheets:
        kept = list(sheet.rows)
        for block in (block for block in curves if block.sheet is sheet):
            for line in block.lines:
                beside = kept[line] if line - block.lines.start < ROWS_WITH_NOTES else []
                kept[line] = ["" if column in block.titles else cell for column, cell in enumerate(beside)]
        kept = [row if any(row) else [] for row in kept]
        yield sheet, kept
        if sheet.is_spaced:  # Spaces also split the names of the dimensions.
            yield sheet, [[" ".join(row)] if len(row) > 1 else [] for row in kept]


def _length_kinds(travel: Title, crosshead: bool | None, mode: Mode) -> list[str]:
    """The stated lengths over which this travel may have been measured, the likeliest first."""
    if travel.sensor == Sensor.EXTENSOMETER and not crosshead:
        return ["extensometer length", "gauge length"]
    whole = ["height", "gauge length", "length"] if mode == "compression" else ["gauge length", "length", "height"]
    if travel.sensor == Sensor.CROSSHEAD or crosshead:
        return ["parallel length", "crosshead length", *whole]
    return ["extensometer length", "gauge length", "parallel length", "crosshead length", *whole]


def _to_stress(record: Record, force: Title, given: float | None, stated: Dimensions, mode: Mode | None) -> Record:
    area = given or stated.area(force.unit not in ("lbf", "kip"), is_compressed=mode == "compression")
    if not area:
        raise InputError(
            f"{force.text!r:.40} is a force; give the specimen's area in mm² as `area`, or export the stress"
        )
    note = f"the stress is the force over {area:.5g} mm², {'as given' if given else 'from the dimensions in the file'}"
    caveats = (
        ()
        if force.size
        else (
            "the force has no known unit, so it is assumed to be in N; if it is not, add the unit to the column title",
        )
    )
    stress, warnings = record.stress * (force.size or 1) / area, (*record.warnings, *stated.warnings, *caveats)
    return replace(record, stress=stress, unit="MPa", notes=(*record.notes, note), warnings=warnings)


def _stated_length(travel: Title, crosshead: bool | None, stated: Dimensions, mode: Mode | None) -> float | None:
    modes: list[Mode] = [mode] if mode else ["tension", "compression"]
    lengths = {stated.length(_length_kinds(travel, crosshead, each), travel.unit not in ("in", "m")) for each in modes}
    if len(lengths) > 1:
        raise InputError("it states both a height and another length; give mode, or length in mm")
    return lengths.pop()


def _to_strain(record: Record, travel: Title, options: TestOptions, stated: Dimensions, mode: Mode | None) -> Record:
    length = options.length or _stated_length(travel, options.crosshead, stated, mode)
    if not length:
        raise InputError(
            f"{travel.text or 'the first column'!r:.40} is a displacement; give the specimen's gauge length or height "
            "as length, in mm, or export the strain"
        )
    note = (
        f"the strain is the displacement over {length:.5g} mm, {'as given' if options.length else 'as the file states'}"
    )
    caveats = (
        ()
        if travel.size
        else (
            "the displacement has no known unit, so it is assumed to be in mm; if it is not, add the unit to the "
            "column title",
        )
    )
    strain = record.strain * (travel.size or 1) / length
    return replace(
        record, strain=strain, strain_unit=1.0, notes=(*record.notes, note), warnings=record.warnings + caveats
    )


def _is_true(strain: Title, stress: Title, options: TestOptions) -> bool:
    if options.true_stress is None and strain.is_true != stress.is_true:
        raise InputError(
            "only one of its two columns is titled as a true value; give true_stress to say whether both are true "
            "values"
        )
    return stress.is_true if options.true_stress is None else options.true_stress


def read_record(path: Path, options: TestOptions) -> Record:
    sheets = read_sheets(path)
    curves = list(curve_blocks([block for sheet in sheets for block in find_blocks(sheet)], options))
    specimens = specimens_in(curves)
    if not specimens:
        raise InputError("it has no two columns of numbers; export the strain and the stress as CSV or .xlsx")
    specimen = specimens[index := chosen(specimens, options.specimen)]
    strain, stress = titles_of(specimen.block, specimen.pair, options)
    remarks = list(_remarks(sheets, [block for block, _ in curves]))
    words = " ".join(cell for _, rows in remarks for row in rows for cell in row)

    is_travel, is_force = strain.quantity == Quantity.TRAVEL, stress.quantity == Quantity.FORCE
    shows_crosshead = strain.sensor == Sensor.CROSSHEAD or (is_travel and strain.sensor == Sensor.UNSTATED)
    first, second = (f"{column + 1} {specimen.block.titles[column]!r}".removesuffix(" ''") for column in specimen.pair)
    notes = [f"{specimen.values.shape[1]} rows of the columns {first} and {second}"]
    if len(specimens) > 1:
        notes.append(f"specimen {index + 1} of {len(specimens)}" + (f", {specimen.name!r}" if specimen.name else ""))
    unused = {"area": options.area and not is_force, "length": options.length and not is_travel}
    caveats = [
        f"{name} is not used, since the columns {first} and {second} do not need it; leave it out, or give columns"
        for name, is_unused in unused.items()
        if is_unused
    ]
    if is_other_loading(f"{strain.text} {stress.text}"):
        caveats.append(f"the columns {first} and {second} are of bending or shear; give a tensile or compression test")
    record = Record(
        strain=specimen.values[0],
        stress=specimen.values[1],
        strain_unit=strain.size if options.percent is None else (0.01 if options.percent else 1.0),
        unit=stress.unit,
        mode=named_mode(f"{strain.text} {stress.text}") or named_mode(words),
        crosshead=shows_crosshead if options.crosshead is None else options.crosshead,
        is_true=_is_true(strain, stress, options),
        notes=tuple(notes),
        warnings=tuple(caveats),
    )
    if is_force or is_travel:
        places = [Place(each.name, each.block.sheet, each.block.lines) for each in specimens]
        stated = Dimensions(remarks, specimen.mark, places[index], places)
        mode = options.mode or ("compression" if np.median(record.stress) < 0 else record.mode)
        record = _to_stress(record, stress, options.area, stated, mode) if is_force else record
        record = _to_strain(record, strain, options, stated, mode) if is_travel else record
    return record
