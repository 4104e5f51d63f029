"""One specimen's cross-section and length, from all that its file states."""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from uqengine.errors import InputError
from uqengine.experiments.spreadsheet import Row, Sheet, to_float
from uqengine.experiments.statements import Statement, statements

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "μm": 1e-3, "in": 25.4, "m": 1e3}
_SECTION = ("area", "diameter", "bore", "width", "thickness")
_INCHES = re.compile(r"\binch(?:es)?\b|^\W?in\W?$|imperial|us customary")
_SAME_AREA = 0.02


@dataclass(frozen=True, eq=False)
class Place:
    """Where a specimen's curve stands in its file."""

    name: str
    sheet: Sheet
    lines: range

    def is_named_in(self, row: Row) -> bool:
        """A table of results often calls "Specimen 2" just 2."""
        number = re.fullmatch(r"\D+(\d+)", self.name)
        return bool(self.name) and (self.name in row or bool(number and row[0] == number[1]))


def _owners(statement: Statement, alike: list[Statement], places: Sequence[Place]) -> list[Place]:
    """The specimens of which it may speak. `alike` are all statements of the cross-section, or all of the length."""
    if named := [place for place in places if place.is_named_in(statement.row)]:
        return named
    near = [place for place in places if place.sheet is statement.sheet]
    if not near:
        return list(places)
    if beside := [place for place in near if statement.line in place.lines]:
        return beside
    starts = sorted({place.lines.start for place in near})
    gaps = {bisect_right(starts, each.line) for each in alike if each.sheet is statement.sheet}
    is_above, is_below = 0 in gaps, len(starts) in gaps
    if gaps <= {0, len(starts)} or (is_above and is_below):
        return near
    if not is_above and not is_below:
        return []  # Between two curves, it may belong to either.
    start = starts[bisect_right(starts, statement.line) - is_below]
    return [place for place in near if place.lines.start == start]


class Dimensions:
    """Of the specimen at `place`, in mm. `remarks` are each sheet's rows without its curves."""

    def __init__(self, remarks: list[tuple[Sheet, list[Row]]], mark: str, place: Place, places: list[Place]) -> None:
        self.statements = [each for sheet, rows in remarks for each in statements(sheet, rows, len(places) > 1)]
        self.mark, self.place, self.places = mark, place, places
        cells = (cell.lower() for _, rows in remarks for row in rows for cell in row)
        self.names_inches = any(map(_INCHES.search, cells))
        self.warnings: list[str] = []

    def _millimetres(self, statement: Statement, is_metric: bool) -> float:
        """NaN if the number or its unit is unclear."""
        unit = re.search("mm|cm|μm|in|m", statement.unit or ("mm" if is_metric and not self.names_inches else ""))
        marks = re.findall("[.,]", statement.cell)
        is_grouped = re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", statement.cell)
        try:
            value = to_float(statement.cell, marks[-1] if marks and not is_grouped else self.mark)
        except ValueError:
            return math.nan
        return value * _MILLIMETRES[unit[0]] ** (2 if statement.kind == "area" else 1) if unit else math.nan

    def _stated(self, kind: str, option: str, is_metric: bool) -> float | None:
        alike = [each for each in self.statements if (each.kind in _SECTION) == (kind in _SECTION)]
        owners = {each: _owners(each, alike, self.places) for each in alike if each.kind == kind}
        own = [each for each, places in owners.items() if self.place in places]
        fewest = min((owners[each] for each in own), key=len, default=[])  # Its own value outranks the series'.
        values = [self._millimetres(each, is_metric) for each in own if owners[each] == fewest]
        if not any(1e-9 < value < 1e9 for value in values):
            return None
        if all(math.isclose(value, values[0], rel_tol=1e-3) for value in values):
            return values[0]
        if len(values) == len(fewest) and 1e-9 < (value := values[fewest.index(self.place)]) < 1e9:
            return value
        raise InputError(f"it states several values of the {kind}; give this specimen's as {option}")

    def _sections(self, is_metric: bool, is_compressed: bool) -> list[float]:
        """The areas that follow from its other dimensions."""

        def stated(kind: str) -> float | None:
            return self._stated(kind, "area, in mm²", is_metric)

        if stated("bore"):
            return []
        diameter, width, thickness = stated("diameter"), stated("width"), stated("thickness")
        if is_compressed and width and not thickness and stated("height"):
            thickness = stated("length")
        areas = [width * thickness] if width and thickness else []
        if diameter and (areas or not thickness):  # With only a thickness, it may be a tube.
            areas.append(math.pi * diameter**2 / 4)
        return areas

    def area(self, is_metric: bool, is_compressed: bool) -> float | None:
        area = self._stated("area", "area, in mm²", is_metric)
        try:
            sections = self._sections(is_metric, is_compressed)
        except InputError:
            if area:
                return area
            raise
        if not area and len(sections) > 1:
            raise InputError("it states both a diameter and a width and thickness; give area, in mm²")
        if area and sections and not any(math.isclose(area, each, rel_tol=_SAME_AREA) for each in sections):
            self.warnings.append(
                f"its stated area of {area:.4g} mm² is used, but its other dimensions give {sections[0]:.4g} mm²; "
                "give the original cross-section as area"
            )
        return area or next(iter(sections), None)

    def length(self, kinds: list[str], is_metric: bool) -> float | None:
        """The first of these kinds that the file states."""
        return next(filter(None, (self._stated(kind, "length, in mm", is_metric) for kind in kinds)), None)
