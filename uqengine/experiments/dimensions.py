"""The specimen's dimensions, where a file states them beside its curve."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from uqengine.errors import InputError
from uqengine.experiments.spreadsheet import Row, is_number, to_float

_NAMES = {
    "area": r"(?:cross[- ]?section(?:al)? )?area|cross[- ]?section|querschnitt(?:sfläche)?|fläche|s[0o]|断面積",
    "diameter": "diameter|durchmesser|d0|直径",
    "width": "width|breite|b0|幅",
    "thickness": "thickness|depth|dicke|tiefe|a0|厚さ",
    "crosshead length": r"\w+ strain \((?:extension|displacement)\) gau?ge length|anvil height|grip distance"
    r"|grip(?: to grip)? separation(?: at the start position)?|einspannlänge(?: bei startposition)?",
    "parallel length": "parallel length|versuchslänge|lc",
    "extensometer length": r"(?:extensometer|strain \d|\w+ strain \(strain \d\)) gau?ge length"
    r"|gau?ge length \(extensometer\)|messlänge standardweg|gau?ge length,? standard travel|le",
    "gauge length": "gau?ge[ _]?length|me(?:ss|ß)länge|l[0o]|標点距離",
    "height": "height|höhe|h0|高さ",
    "length": "length|länge",
}
_PREFIX = r"(?:(?:specimen|sample|initial|original|proben|anfangs|ausgangs)[ _-]?){0,2}"
_SYMBOL = r"(?: (?:[abdhls][0o]?|l[ce]))?"
_UNIT = r"(?:mm|cm|μm|inch|in|m)(?:\^?[2\ufffd]|\*(?:mm|in))?|sq\.? ?(?:mm|in)"
_BRACKETED = rf"[(\[]?({_UNIT})(?![^\W_]|[/^])[)\]]?"
_GAP = r"[\s:=_]{0,40}"
_VALUE = r"(?<![a-z])(\d[\d.,]{0,24}(?<=\d)(?:e[-+]?\d{1,2})?)(?![\d.,]*\d)"
_TITLES = {
    kind: rf"{_PREFIX}(?:{name}){_SYMBOL}{_GAP}(?:in |/ ?)?(?:{_BRACKETED})?{_GAP}" for kind, name in _NAMES.items()
}
_IN_A_ROW = {
    kind: re.compile(rf"(?:^|\t|[:#;,] ?){title}{_VALUE}(?!\s?[x×])\s{{0,40}}(?:{_BRACKETED})?")
    for kind, title in _TITLES.items()
}
_ABOVE_A_COLUMN = {kind: re.compile(rf"(?:.*: )?{title}") for kind, title in _TITLES.items()}
_STATISTIC = re.compile(r"mean|average|median|deviation|variation|\bm(?:in|ax)|range|mittel|abweichung|^[xsνn]$")
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "μm": 1e-3, "in": 25.4, "m": 1e3}


@dataclass(frozen=True)
class _Statement:
    kind: str
    cell: str
    unit: str | None
    row: Row
    """It may hold the specimen's name."""


def is_dimension(title: str) -> bool:
    return any(pattern.fullmatch(title.lower()) for pattern in _ABOVE_A_COLUMN.values())


def _below(rows: list[Row], line: int, column: int, kind: str, unit: str | None) -> Iterator[_Statement]:
    """The values under a title, one for each specimen."""
    has_begun = False
    for row in (rows[at] for at in range(line + 1, len(rows))):
        cell = row[column].lower() if column < len(row) else ""
        has_begun = has_begun or is_number(cell)
        if not row and not has_begun:
            continue
        if stated := re.fullmatch(_BRACKETED, cell):
            unit = stated[1]
        elif not is_number(cell):
            return
        elif not _STATISTIC.search(row[0].lower()):
            yield _Statement(kind, cell, unit, row)


def _statements(rows: list[Row]) -> Iterator[_Statement]:
    for line, row in enumerate(rows):
        text = "\t".join(row).lower()
        for kind, pattern in _IN_A_ROW.items():
            for found in pattern.finditer(text):
                yield _Statement(kind, found[2], found[1] or found[3], row)
        for column, cell in enumerate(row if not any(map(is_number, row)) else ()):
            for kind, pattern in _ABOVE_A_COLUMN.items():
                if title := pattern.fullmatch(cell.lower()):
                    yield from _below(rows, line, column, kind, title[1])


class Dimensions:
    """Of the specimen that is number `index` of `count`, in mm. `rows` are those of the file that hold no curve."""

    def __init__(self, rows: list[Row], mark: str, name: str, index: int, count: int) -> None:
        self.statements = list(_statements(rows))
        self.mark, self.name, self.index, self.count = mark, name, index, count

    def _millimetres(self, statement: _Statement, is_metric: bool) -> float:
        """NaN if the number or its unit is unclear."""
        unit = re.search("mm|cm|μm|in|m", statement.unit or ("mm" if is_metric else ""))
        marks = re.findall("[.,]", statement.cell)
        is_grouped = re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", statement.cell)
        try:
            value = to_float(statement.cell, marks[-1] if marks and not is_grouped else self.mark)
        except ValueError:
            return math.nan
        return value * _MILLIMETRES[unit[0]] ** (2 if statement.kind == "area" else 1) if unit else math.nan

    def _stated(self, kind: str, option: str, is_metric: bool) -> float | None:
        found = [(each, self._millimetres(each, is_metric)) for each in self.statements if each.kind == kind]
        named = [value for each, value in found if self.name and self.name in each.row]
        values = named or [value for _, value in found]
        if not any(1e-9 < value < 1e9 for value in values):
            return None
        if all(math.isclose(value, values[0], rel_tol=1e-3) for value in values):
            return values[0]
        if len(values) == self.count and 1e-9 < values[self.index] < 1e9:
            return values[self.index]
        raise InputError(f"it states several values of the {kind}; give this specimen's as {option}")

    def area(self, is_metric: bool) -> float | None:
        if area := self._stated("area", "area, in mm²", is_metric):
            return area
        diameter, width, thickness = (
            self._stated(kind, "area, in mm²", is_metric) for kind in ("diameter", "width", "thickness")
        )
        if diameter and width and thickness:
            raise InputError("it states both a diameter and a width and thickness; give area, in mm²")
        if diameter and not thickness:  # With a thickness it may be a tube.
            return math.pi * diameter**2 / 4
        return width * thickness if width and thickness else None

    def length(self, kinds: list[str], is_metric: bool) -> float | None:
        """The first of these kinds that the file states."""
        return next(filter(None, (self._stated(kind, "length, in mm", is_metric) for kind in kinds)), None)
