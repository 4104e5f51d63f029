"""The specimens whose curves a file holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from uqengine.errors import InputError
from uqengine.experiments.blocks import Block
from uqengine.experiments.cleaning import jumps, restarts
from uqengine.experiments.columns import column_pairs, readings
from uqengine.experiments.options import TestOptions
from uqengine.experiments.titles import is_specimen, is_time, read_title
from uqkernels.arrays import Array

_FEWEST_ROWS, _ROWS_OF_A_CURVE, ROWS_WITH_NOTES = 3, 20, 40


@dataclass(frozen=True)
class Specimen:
    name: str
    block: Block
    pair: tuple[int, int]
    values: Array
    """[strain or travel, stress or force] × rows."""
    mark: str


def curve_blocks(blocks: list[Block], options: TestOptions) -> Iterator[tuple[Block, list[tuple[int, int]]]]:
    """The longest table is a curve. Others are if they have its titles, or are long and have titles of their own."""

    def is_results(block: Block) -> bool:
        titles = [read_title(title) for title in block.titles.values()]
        return len(block.lines) < ROWS_WITH_NOTES and any(title.is_result for title in titles)

    if all(len(block.lines) < _FEWEST_ROWS for block in blocks):
        return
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


def _listed_names(block: Block) -> dict[int, str]:
    """Where a column names each row's specimen: the rows at which another begins, with their names."""
    for row in block.sheet.rows[max(block.lines.start - 2, 0) : block.lines.start]:
        for column in (column for column, title in enumerate(row) if is_specimen(title)):
            named = [(at, name) for at, (_, name) in enumerate(block.cells(column)) if name]
            starts = dict(new for old, new in pairwise([(0, ""), *named]) if new[1] != old[1])
            if 1 < len(starts) <= len(block.lines) / _ROWS_OF_A_CURVE:  # Or else it counts the rows.
                return starts
    return {}


def _clock_restarts(block: Block, pair: tuple[int, int], values: Array) -> list[int]:
    """The rows at which the time starts anew without load. Between the steps of one test, the strain does not leap."""
    clocks = [column for column, title in block.titles.items() if is_time(title)]
    if not clocks or (time := readings(block, min(clocks, key=lambda column: abs(column - min(pair))))) is None:
        return []
    strain, load = np.nan_to_num(values[0]), np.abs(np.nan_to_num(values[1]))
    falls = np.flatnonzero((time[1:] < 0.1 * time[:-1]) & jumps(strain, 0.01) & (load[1:] < 0.4 * load.max())) + 1
    return [int(row) for row in falls if min(load[:row].max(), load[row:].max()) > 0.1 * load.max()]


def _in_block(block: Block, pair: tuple[int, int], name: str) -> Iterator[Specimen]:
    values, mark = block.numbers(*pair)
    starts = _listed_names(block) or dict.fromkeys(_clock_restarts(block, pair, values), "")
    for start, stop in pairwise(sorted({0, *starts, values.shape[1]})):
        own = values[:, start:stop][:, ~np.isnan(values[1, start:stop])]
        if not np.isnan(own[0]).all():
            yield Specimen(starts.get(start, "") if starts else name, block, pair, own, mark)


def specimens_in(curves: list[tuple[Block, list[tuple[int, int]]]]) -> list[Specimen]:
    by_sheet = len({id(block.sheet) for block, _ in curves}) > 1
    joined: list[Specimen] = []
    for block, pairs in curves:
        for pair in pairs:
            label = block.labels[min(pair)] or block.labels[max(pair)]
            name = block.sheet.name if by_sheet and len(pairs) == 1 else label
            for number, each in enumerate(_in_block(block, pair, name)):
                last = joined[-1] if joined and not number else None
                is_alike = last and last.block.sheet is block.sheet and last.block.titles == block.titles
                if last and is_alike and last.pair == pair and _goes_on(last.values, each.values):
                    joined[-1] = replace(last, values=np.hstack([last.values, each.values]))
                else:
                    joined.append(each)
    specimens = []
    for each in joined:
        cuts = [0, *restarts(*each.values), each.values.shape[1]]
        name = each.name if len(cuts) == 2 else ""
        specimens += [replace(each, name=name, values=each.values[:, start:stop]) for start, stop in pairwise(cuts)]
    return [each for each in specimens if np.isfinite(each.values[0]).sum() >= _FEWEST_ROWS]


def chosen(specimens: list[Specimen], wanted: int | str | None) -> int:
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
