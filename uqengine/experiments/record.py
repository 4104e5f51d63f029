"""One specimen's rows of strain and stress, as the machine recorded them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from uqengine.errors import InputError
from uqengine.experiments.blocks import Block, find_blocks
from uqengine.experiments.cleaning import restarts
from uqengine.experiments.columns import column_pairs, titles_of
from uqengine.experiments.dimensions import Dimensions
from uqengine.experiments.options import Mode, TestOptions
from uqengine.experiments.spreadsheet import Row, Sheet, read_sheets
from uqengine.experiments.titles import Quantity, Sensor, Title, named_mode, read_title
from uqkernels.arrays import Array

_FEWEST_ROWS, _ROWS_OF_A_CURVE, _ROWS_WITH_NOTES = 3, 20, 40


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


@dataclass(frozen=True)
class _Specimen:
    name: str
    block: Block
    pair: tuple[int, int]
    values: Array
    """[strain or travel, stress or force] × rows."""
    mark: str


def _curve_blocks(blocks: list[Block], options: TestOptions) -> Iterator[tuple[Block, list[tuple[int, int]]]]:
    """The longest table is a curve. Others are if they have its titles, or are long and have titles of their own."""

    def is_results(block: Block) -> bool:
        titles = [read_title(title) for title in block.titles.values()]
        return len(block.lines) < _ROWS_WITH_NOTES and any(title.is_result for title in titles)

    longest = max(blocks, key=lambda block: (len(block.lines) >= _FEWEST_ROWS, not is_results(block), len(block.lines)))
    usual = column_pairs(longest, options)
    for block in blocks:
        if block.titles == longest.titles and (any(block.titles.values()) or len(block.lines) >= _FEWEST_ROWS):
            yield block, usual
        elif len(block.lines) >= min(_ROWS_OF_A_CURVE, len(longest.lines)) and not is_results(block):
            try:
                yield block, column_pairs(block, options)
            except InputError:
                continue


def _goes_on(before: Array, after: Array) -> bool:
    """Whether a table continues the one above it, as in MTS files, which repeat their titles every so many rows."""
    steps = np.abs(after[:, 0] - before[:, -1])
    is_close = not (steps > 0.1 * np.nanmax(np.abs(before), axis=1, initial=0, where=~np.isnan(before))).any()
    starts_loaded = abs(after[1, 0]) > 0.5 * min(np.abs(after[1]).max(), np.abs(before[1]).max())
    moves_on = abs(after[0, 0] - before[0, 0]) > abs(before[0, -1] - before[0, 0]) and abs(after[1, 0]) > abs(
        before[1, -1]
    )
    return bool(is_close or starts_loaded or moves_on)


def _specimens(curves: list[tuple[Block, list[tuple[int, int]]]], by_sheet: bool) -> list[_Specimen]:
    joined: list[_Specimen] = []
    for block, pairs in curves:
        for pair in pairs:
            values, mark = block.numbers(*pair)
            values = values[:, ~np.isnan(values[1])]
            if np.isnan(values[0]).all():
                continue
            last = joined[-1] if joined else None
            is_alike = last and last.block.sheet is block.sheet and last.block.titles == block.titles
            if last and is_alike and last.pair == pair and _goes_on(last.values, values):
                joined[-1] = replace(last, values=np.hstack([last.values, values]))
                continue
            label = block.labels[min(pair)] or block.labels[max(pair)]
            name = block.sheet.name if by_sheet and len(pairs) == 1 else label
            joined.append(_Specimen(name, block, pair, values, mark))
    specimens = []
    for each in joined:
        cuts = [0, *restarts(*each.values), each.values.shape[1]]
        name = each.name if len(cuts) == 2 else ""
        specimens += [replace(each, name=name, values=each.values[:, start:stop]) for start, stop in pairwise(cuts)]
    return [each for each in specimens if np.isfinite(each.values[0]).sum() >= _FEWEST_ROWS]


def _chosen(specimens: list[_Specimen], wanted: int | str | None) -> int:
    names = [each.name.casefold() for each in specimens]
    if wanted is None:
        found = list(range(len(specimens)))
    elif isinstance(wanted, int):
        found = [wanted - 1] if 1 <= wanted <= len(specimens) else []
    else:
        word = wanted.strip().casefold()
        found = [at for at, name in enumerate(names) if name == word] or [
            at for at, name in enumerate(names) if word in name
        ]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{at} {each.name!r:.30}".removesuffix(" ''") for at, each in enumerate(specimens[:12], 1))
    count = f"{len(specimens)} specimen{'s' if len(specimens) > 1 else ''}"
    raise InputError(f"it holds {count}; give specimen as the number or the name of one of them: {listed}")


def _other_rows(sheets: list[Sheet], curves: list[Block]) -> list[Row]:
    """All but the curves. What is noted beside their first rows is kept."""
    rows: list[Row] = []
    for sheet in sheets:
        kept = list(sheet.rows)
        for block in (block for block in curves if block.sheet is sheet):
            for line in block.lines:
                beside = kept[line] if line - block.lines.start < _ROWS_WITH_NOTES else []
                kept[line] = ["" if column in block.titles else cell for column, cell in enumerate(beside)]
        # Where spaces split the cells, they also split the names of the dimensions.
        kept += [[" ".join(row)] for row in kept if sheet.is_spaced and len(row) > 1]
        rows += [
            row if any(row) else [] for row, before in zip(kept, [["-"], *kept], strict=False) if any(row + before)
        ]
    return rows


def _length_kinds(travel: Title, crosshead: bool | None, mode: Mode | None) -> list[str]:
    """The stated lengths over which this travel may have been measured, the likeliest first."""
    if travel.sensor == Sensor.EXTENSOMETER and not crosshead:
        return ["extensometer length", "gauge length"]
    whole = ["height", "gauge length", "length"] if mode == "compression" else ["gauge length", "length", "height"]
    if travel.sensor == Sensor.CROSSHEAD or crosshead:
        return ["parallel length", "crosshead length", *whole]
    return ["extensometer length", "gauge length", "parallel length", "crosshead length", *whole]


def _to_stress(record: Record, force: Title, given: float | None, stated: Dimensions) -> Record:
    area = given or stated.area(is_metric=force.unit not in ("lbf", "kip"))
    if not area:
        raise InputError(f"{force.text!r:.40} is a force; give the specimen's area in mm², or export the stress")
    note = f"the stress is the force over {area:.5g} mm², {'as given' if given else 'from the dimensions in the file'}"
    doubts = () if force.size else ("the force has no known unit, so it is taken in N; if it is not, add the unit",)
    stress = record.stress * (force.size or 1) / area
    return replace(record, stress=stress, unit="MPa", notes=(*record.notes, note), warnings=record.warnings + doubts)


def _to_strain(record: Record, travel: Title, options: TestOptions, stated: Dimensions) -> Record:
    mode = options.mode or ("compression" if np.median(record.stress) < 0 else record.mode)
    length = options.length or stated.length(_length_kinds(travel, options.crosshead, mode), travel.unit != "in")
    if not length:
        raise InputError(
            f"{travel.text or 'the first column'!r:.40} is a travel; give the specimen's gauge length or height as "
            "length, in mm, or export the strain"
        )
    note = f"the strain is the travel over {length:.5g} mm, {'as given' if options.length else 'as the file states'}"
    doubts = () if travel.size else ("the travel has no known unit, so it is taken in mm; if it is not, add the unit",)
    strain = record.strain * (travel.size or 1) / length
    return replace(
        record, strain=strain, strain_unit=1.0, notes=(*record.notes, note), warnings=record.warnings + doubts
    )


def _is_true(strain: Title, stress: Title, options: TestOptions) -> bool:
    if options.true_stress is None and strain.is_true != stress.is_true:
        raise InputError("only one of its two columns is called true; say what both are with true_stress")
    return stress.is_true if options.true_stress is None else options.true_stress


def read_record(path: Path, options: TestOptions) -> Record:
    sheets = read_sheets(path)
    blocks = [block for sheet in sheets for block in find_blocks(sheet)]
    is_long = any(len(block.lines) >= _FEWEST_ROWS for block in blocks)
    curves = list(_curve_blocks(blocks, options)) if is_long else []
    specimens = _specimens(curves, by_sheet=len({id(block.sheet) for block, _ in curves}) > 1)
    if not specimens:
        raise InputError("it has no two columns of numbers; export the strain and the stress as CSV or .xlsx")
    specimen = specimens[index := _chosen(specimens, options.specimen)]
    strain, stress = titles_of(specimen.block, specimen.pair, options)
    rows = _other_rows(sheets, [block for block, _ in curves])

    is_travel, is_force = strain.quantity == Quantity.TRAVEL, stress.quantity == Quantity.FORCE
    shows_crosshead = strain.sensor == Sensor.CROSSHEAD or (is_travel and strain.sensor == Sensor.UNSTATED)
    first, second = (f"{column + 1} {specimen.block.titles[column]!r}".removesuffix(" ''") for column in specimen.pair)
    notes = [f"{specimen.values.shape[1]} rows of the columns {first} and {second}"]
    if len(specimens) > 1:
        notes.append(f"specimen {index + 1} of {len(specimens)}" + (f", {specimen.name!r}" if specimen.name else ""))
    unused = {"area": options.area and not is_force, "length": options.length and not is_travel}
    record = Record(
        strain=specimen.values[0],
        stress=specimen.values[1],
        strain_unit=strain.size if options.percent is None else (0.01 if options.percent else 1.0),
        unit=stress.unit,
        mode=named_mode(f"{strain.text} {stress.text}") or named_mode(" ".join(" ".join(row) for row in rows)),
        crosshead=shows_crosshead if options.crosshead is None else options.crosshead,
        is_true=_is_true(strain, stress, options),
        notes=tuple(notes),
        warnings=tuple(
            f"{name} is not used, since the columns {first} and {second} do not need it; leave it out, or give columns"
            for name, is_unused in unused.items()
            if is_unused
        ),
    )
    if is_force or is_travel:
        stated = Dimensions(rows, specimen.mark, specimen.name, index, len(specimens))
        record = _to_stress(record, stress, options.area, stated) if is_force else record
        record = _to_strain(record, strain, options, stated) if is_travel else record
    return record
