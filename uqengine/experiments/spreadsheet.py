"""Columns of numbers in a text file, as spreadsheets and testing machines save them."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from uqengine.errors import InputError
from uqkernels.arrays import Array

_SEPARATORS = ("\t", ";", "|", " ", ",")
"""The comma is last, since it may be the decimal mark of a file that another separator splits as well."""
_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,' ]+(?<!,)(?:[eE][-+]?\d+)? ?%?")
_HEADER_ROWS = 3


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    """Line by line, so that a stray quote in a title cannot swallow the data."""
    split = (next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines)
    return [[cell.strip() for cell in row] for row in split]


def _numeric(row: list[str]) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(row) if _NUMBER.fullmatch(cell))


def _spelling(decimal: str) -> re.Pattern[str]:
    grouping = "[,' ]" if decimal == "." else "[.' ]"
    return re.compile(rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:{grouping}\d{{3}})+)(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)? ?%?")


@dataclass(frozen=True)
class Sheet:
    titles: dict[int, str]
    """Of each column of numbers, counted from 0: the cells above it, such as its name and its unit."""
    rows: dict[int, list[str]]
    """By line number, from the first row of numbers to the last."""

    @classmethod
    def of(cls, text: str) -> "Sheet":
        plain = unicodedata.normalize("NFKC", text).translate(str.maketrans("−’", "-'", "\x1a\0\ufeff\u200b"))
        lines = re.split(r"\r\n|\r|\n", plain)
        try:
            splits = [_rows(lines, separator) for separator in _SEPARATORS]
        except csv.Error:
            splits = [[]]
        counts = [sum(len(_numeric(row)) > 1 for row in rows) for rows in splits]
        if max(counts) < 3:
            raise InputError("it has no two columns of numbers; save the strain and the stress as CSV")
        rows = next(rows for rows, count in zip(splits, counts, strict=True) if count >= 0.8 * max(counts))
        patterns = [_numeric(row) for row in rows]
        ((usual, _),) = Counter(pattern for pattern in patterns if len(pattern) > 1).most_common(1)
        data = [number for number, pattern in enumerate(patterns) if set(usual) <= set(pattern)]
        above = [row for row in rows[: data[0]] if sum(map(bool, row)) > 1 and not _numeric(row)][-_HEADER_ROWS:]
        titles = {column: " ".join(row[column] for row in above if column < len(row)).strip() for column in usual}
        return cls(titles, {number + 1: rows[number] for number in range(data[0], data[-1] + 1)})

    def _cells(self, columns: tuple[int, int]) -> dict[int, list[str]]:
        """Without rows that lack a reading, or that hold no number at all, such as a repeated header."""
        picked = {
            line: [row[column] for column in columns]
            for line, row in self.rows.items()
            if len(row) > max(columns) and _numeric(row)
        }
        return {line: cells for line, cells in picked.items() if all(cells)}

    def is_percent(self, column: int) -> bool:
        marked = re.search("%|per ?cent|pct|prozent", self.titles[column], re.IGNORECASE)
        return bool(marked) or any(row[column].endswith("%") for row in self.rows.values() if column < len(row))

    def numbers(self, columns: tuple[int, int]) -> Array:
        """[column, row]. The decimal mark is the one with which every cell is a number."""
        cells = [(line, cell) for line, row in self._cells(columns).items() for cell in row]
        misfits = {
            mark: [(line, cell) for line, cell in cells if not (_NUMBER.fullmatch(cell) and spelling.fullmatch(cell))]
            for mark, spelling in ((mark, _spelling(mark)) for mark in ".,")
        }
        mark = min(misfits, key=lambda mark: len(misfits[mark]))
        if misfits[mark]:
            line, cell = misfits[mark][0]
            raise InputError(f"line {line}: {cell!r:.40} is not a number like the others; mend or delete that row")
        if not any(misfits.values()) and (unclear := [entry for entry in cells if re.search("[.,]", entry[1])]):
            line, cell = unclear[0]
            raise InputError(f"line {line}: {cell!r} may have decimals or thousands; save it with more decimals")
        values = np.array([float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", ".")) for _, cell in cells])
        if not np.isfinite(values).all():
            raise InputError("a number is too large to be a strain or a stress")
        return values.reshape(-1, 2).T
