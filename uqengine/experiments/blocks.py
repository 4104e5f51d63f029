"""The tables of numbers in a sheet, each with the titles above it."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from uqengine.experiments.spreadsheet import Row, Sheet, is_missing, is_number, numbers
from uqengine.experiments.statements import is_dimension
from uqengine.experiments.titles import Quantity, is_qualifier, named_quantity
from uqkernels.arrays import Array

_HEADER_ROWS = 4
_MOST_LABELS = 8
"""A text that occurs in more rows than this is data, such as a status, rather than a title."""


@dataclass(frozen=True)
class Block:
    sheet: Sheet
    lines: range
    """Its rows in the sheet, counted from 0."""
    titles: dict[int, str]
    """The name and unit of each column of numbers, counted from 0."""
    labels: dict[int, str]
    """What stands above each title, which is often the specimen's name."""

    def cells(self, column: int) -> list[tuple[int, str]]:
        """Each with its line, counted from 1."""
        return [(line + 1, _cell(self.sheet.rows[line], column)) for line in self.lines]

    def numbers(self, *columns: int) -> tuple[Array, str]:
        """[column, row], with NaN for a missing reading, and the decimal mark."""
        values, mark = numbers([cell for column in columns for cell in self.cells(column)])
        return values.reshape(len(columns), -1), mark


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def _runs(rows: list[Row]) -> Iterator[range]:
    """Each starts with a row of two numbers or more, and ends before a row of text without any."""
    start = None
    for line, row in enumerate(rows):
        count = sum(map(is_number, row))
        if start is None and count > 1:
            start = line
        elif start is not None and count == 0 and any(map(_is_text, row)):
            yield range(start, line)
            start = None
    if start is not None:
        yield range(start, len(rows))


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Without columns of text, and without the odd number that is noted beside a table."""
    numeric = Counter(column for row in rows for column, cell in enumerate(row) if is_number(cell))
    text = Counter(column for row in rows for column, cell in enumerate(row) if _is_text(cell))
    least = min(max(numeric.values()) / 2, 8)
    return sorted(column for column, count in numeric.items() if count >= least and count > text[column])


def _trimmed(rows: list[Row], lines: range, columns: list[int]) -> range:
    """Without labelled rows at either end, such as "Maximum, 450"."""

    def is_data(line: int) -> bool:
        cells = [_cell(rows[line], column) for column in columns]
        has_label = columns[0] > 0 and _is_text(rows[line][0] if rows[line] else "") and not is_labelled
        return any(map(is_number, cells)) and not any(map(_is_text, cells)) and not has_label

    is_labelled = 2 * sum(_is_text(_cell(rows[line], 0)) for line in lines) > len(lines)
    first = next((line for line in lines if is_data(line)), lines.stop)
    stop = next((line + 1 for line in reversed(lines) if is_data(line)), first)
    # Readings such as "OVER" or "0.4-" are not labels. They stay, so that they are reported.
    texts = Counter(
        cell for row in rows[stop : lines.stop] for column in columns if _is_text(cell := _cell(row, column))
    )
    readings = {text for text, count in texts.items() if count > _MOST_LABELS or re.fullmatch(r"\W*\d[\d\W]*", text)}
    unread = [line + 1 for line in range(stop, lines.stop) if readings.intersection(rows[line])]
    return range(first, max(unread, default=stop))


def _regrouped(words: Row, width: int) -> Row:
    """Joins the words of titles that were split at their spaces."""
    text = " ".join(words).lstrip("#% ") if len(words) > width else " ".join(words)
    titles = re.split(r" (?![(\[])", text) if len(words) > width else words
    if len(titles) <= width:
        return titles
    after_units = re.split(r"(?<=[)\]]) ", text)
    if len(after_units) == width:
        return after_units
    each = len(titles) // width
    if len(titles) % width == 0:
        return [" ".join(titles[start : start + each]) for start in range(0, len(titles), each)]
    return titles


def _header(sheet: Sheet, above: range, columns: list[int]) -> tuple[dict[int, str], dict[int, str]]:
    """The titles run from the nearest row that names a quantity down to the data, so they include a row of units."""
    rows = [row for line in above[-3 * _HEADER_ROWS :] if any(row := sheet.rows[line])][-_HEADER_ROWS:]
    spelt_out = [" ".join(filter(None, row)) for row in rows]
    if sheet.is_spaced:
        rows = [_regrouped([word for word in row if word], columns[-1] + 1) for row in rows]
    table = [[_cell(row, column) for column in columns] for row in rows]
    usable = [at for at, cells in enumerate(table) if sum(map(bool, cells)) > 1 and not any(map(is_number, cells))]
    naming = [at for at in usable if any(named_quantity(cell) != Quantity.UNKNOWN for cell in table[at])]
    first = naming[-1] if naming else min(usable[-2:], default=len(table))
    if first - 1 in naming and all(len(cell) < 4 or cell[0] in "([" for cell in table[first] if cell):
        first -= 1  # That was a row of symbols or units.
    if first - 1 in usable and all(is_qualifier(cell) for cell in table[first - 1] if cell):
        first -= 1
    header = [cells for cells in table[first:] if not any(map(is_number, cells))]
    titles = {column: " ".join(cells[at] for cells in header).strip("# ") for at, column in enumerate(columns)}
    if not first:
        return titles, dict.fromkeys(columns, "")
    names = [cell for cell in table[first - 1] if cell]
    if not sheet.is_spaced and len(names) > 1 and (len(columns) > 3 or len(set(names)) == 1):
        return titles, dict(zip(columns, table[first - 1], strict=True))
    return titles, dict.fromkeys(columns, spelt_out[first - 1])


def _parts(rows: list[Row], run: range) -> Iterator[range]:
    """Splits a run after a row of dimensions, and where labelled rows follow an empty one."""
    cuts = [run.start]
    if run.start and sum(map(is_dimension, rows[run.start - 1])) == sum(map(bool, rows[run.start - 1])) > 1:
        cuts.append(run.start + 1)
    cuts += [line for line in run[2:] if not any(rows[line - 1]) and _is_label(rows, line)]
    return (range(start, stop) for start, stop in pairwise([*cuts, run.stop]) if stop > start)


def _is_label(rows: list[Row], line: int) -> bool:
    """Whether the row starts with text where the last row before the gap did not."""
    return _is_text(_cell(rows[line], 0)) and not _is_text(_cell(rows[line - 2], 0))


def find_blocks(sheet: Sheet) -> list[Block]:
    blocks: list[Block] = []
    for part in (part for run in _runs(sheet.rows) for part in _parts(sheet.rows, run)):
        rows = sheet.rows[part.start : part.stop]
        if not any(sum(map(is_number, row)) > 1 for row in rows) or len(columns := _numeric_columns(rows)) < 2:
            continue
        if lines := _trimmed(sheet.rows, part, columns):
            above = range(blocks[-1].lines.stop if blocks else 0, lines.start)
            titles, labels = _header(sheet, above, columns)
            if blocks and not any(titles.values()) and titles.keys() == blocks[-1].titles.keys():
                before = blocks[-1].titles  # The table goes on after a remark.
                titles = titles if all(map(is_dimension, before.values())) else before
            blocks.append(Block(sheet, lines, titles, labels))
    return blocks
