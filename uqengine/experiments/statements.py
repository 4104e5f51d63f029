"""The dimensions that a file states beside its curves."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from uqengine.experiments.spreadsheet import Row, Sheet, is_number

_NAMES = {
    "area": r"(?:cross[- ]?section(?:al)? )?area|cross[- ]?section|querschnitt(?:sfläche)?|fläche|s[0o]|断面積",
    "diameter": "diameter|durchmesser|d0|直径",
    "bore": r"(?:inner|inside|internal) diameter|innendurchmesser|wall(?: thickness)?|wand(?:dicke|stärke)|内径",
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
_UNIT = r"(?:mm|cm|μm|inch(?:es)?|in\.?|m)(?:\^?[2\ufffd]|\*(?:mm|in))?|sq\.? ?(?:mm|in)"
_BRACKETED = rf"[(\[]?({_UNIT})(?![^\W_]|[/^])[)\]]?"
_GAP = r"[\s:=_]{0,40}"
_VALUE = r"(?<![a-z])(\d[\d.,]{0,24}(?<=\d)(?:e[-+]?\d{1,2})?)(?![\d.,]*\d)"
_TITLES = {
    kind: rf"{_PREFIX}(?:{name}){_SYMBOL}{_GAP}(?:in |/ ?)?(?:{_BRACKETED})?{_GAP}" for kind, name in _NAMES.items()
}
_READING = rf"{_VALUE}(?!\s?[x×]|\s{{0,40}}(?:%|(?:m?j|k?n|nmm?|[mg]pa)\b(?![ .])))(?:\s{{0,40}}{_BRACKETED})?"
"""An area in joules or per cent is a result."""
_IN_A_ROW = {kind: re.compile(rf"(?:^|\t|[:#;,] ?){title}{_READING}") for kind, title in _TITLES.items()}
_NEXT_IN_THE_ROW = re.compile(rf"\t+{_READING}(?=\t|$)")
_ABOVE_A_COLUMN = {kind: re.compile(rf"(?:.*: )?{title}") for kind, title in _TITLES.items()}
_STATISTIC = re.compile(r"mean|average|median|deviation|variation|\bm(?:in|ax)|range|mittel|abweichung|^[xsνn]$")


@dataclass(frozen=True, eq=False)
class Statement:
    kind: str
    cell: str
    unit: str | None
    sheet: Sheet
    line: int

    @property
    def row(self) -> Row:
        """It may hold the specimen's name."""
        return self.sheet.rows[self.line]


def is_dimension(title: str) -> bool:
    return any(pattern.fullmatch(title.lower()) for pattern in _ABOVE_A_COLUMN.values())


def _below(rows: list[Row], line: int, column: int, unit: str | None) -> Iterator[tuple[str, str | None, int]]:
    """The values under a title, one for each specimen, with their units and lines."""
    has_begun = False
    for at in range(line + 1, len(rows)):
        row = rows[at]
        cell = row[column].lower() if column < len(row) else ""
        has_begun = has_begun or is_number(cell)
        if not row and not has_begun:
            continue
        if stated := re.fullmatch(_BRACKETED, cell):
            unit = stated[1]
        elif not is_number(cell):
            return
        elif not _STATISTIC.search(row[0].lower()):
            yield cell, unit, at


def _after(title: re.Pattern[str], text: str, several: bool) -> Iterator[tuple[str, str | None]]:
    """The values that follow a title in its row, with their units."""
    for found in title.finditer(text):
        unit, end = found[1] or found[3], found.end()
        yield found[2], unit
        while several and (further := _NEXT_IN_THE_ROW.match(text, end)):
            yield further[1], further[2] or unit
            end = further.end()


def statements(sheet: Sheet, rows: list[Row], several: bool) -> Iterator[Statement]:
    """`rows` are the sheet's, without its curves. With `several` specimens, a row may list a value for each."""

    def statement(kind: str, cell: str, unit: str | None, line: int) -> Statement:
        is_area = kind == "thickness" and unit and re.search("[2\ufffd*]|sq", unit)  # A0 is an area, and a0 is not.
        return Statement("area" if is_area else kind, cell, unit, sheet, line)

    for line, row in enumerate(rows):
        if not row:
            continue
        text = "\t".join(row).lower()
        for kind, pattern in _IN_A_ROW.items():
            yield from (statement(kind, *found, line) for found in _after(pattern, text, several))
        for column, cell in enumerate(row if not any(map(is_number, row)) else ()):
            for kind, pattern in _ABOVE_A_COLUMN.items():
                if title := pattern.fullmatch(cell.lower()):
                    yield from (statement(kind, *found) for found in _below(rows, line, column, title[1]))
