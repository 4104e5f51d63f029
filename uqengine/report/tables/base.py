"""What a table is, and which quantities and cases it lists."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.report.wording import case_words, titled
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.part import part_cells
from uqengine.variables import FINAL_STRESS, FRACTION, STRENGTH

MOST_ROWS = 400
_MOST_LOADS, _MOST_CHIEF_CASES = 4, 6


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: list[list[str]]
    note: str = ""
    """The page shows a note of several lines as a list."""
    text_columns: int = 2


def cases(values: xr.DataArray) -> Iterator[dict[Any, Any]]:
    """Selections of each load, label and point of the sweep."""
    dims = [dim for dim in values.dims if dim not in ("sample", "statistic", "source", "input")]
    for index in list(np.ndindex(*(values.sizes[dim] for dim in dims)))[:MOST_ROWS]:
        yield {dim: values[dim].values[at] for dim, at in zip(dims, index, strict=True)}


def at(values: xr.DataArray, case: dict[Any, Any]) -> xr.DataArray:
    """A baseline lacks the dimensions of a sweep that do not change it."""
    return values.sel({dim: label for dim, label in case.items() if dim in values.dims})


def chief_loads(labels: list[str]) -> list[str]:
    """The loads to show. Of many, these are the corners of the symmetry triangle."""
    corners: list[str] = [label for label in ("[1 0 0]", "[1 1 0]", "[1 1 1]") if label in labels]
    return labels if len(labels) <= _MOST_LOADS else corners if len(corners) > 1 else labels[:_MOST_LOADS]


def chief_quantities(findings: Findings) -> list[str]:
    """The modulus and the strength, or the quantities that take their place."""
    known = [name for name in shown_quantities(findings) if findings.summary[name].sel(statistic="mean").count()]
    stand_ins = () if STRENGTH in known or findings.study.is_elastic else (FINAL_STRESS,)
    return [name for name in known if name != FRACTION and (name != FINAL_STRESS or name in stand_ins)] or known


def shown_quantities(findings: Findings) -> list[str]:
    return [
        str(name)
        for name in findings.values
        if name != STRENGTH or findings.meaning(STRENGTH).is_own or not findings.study.is_elastic
    ]


def chief_cases(findings: Findings) -> Iterator[tuple[str, dict[Any, Any], list[str]]]:
    """The few cases for the first screen, each with its quantity and the two table cells that name it."""
    for name in chief_quantities(findings):
        values = findings.values[name]
        if "load" in values.dims:
            values = values.sel(load=chief_loads(values["load"].values.tolist()))
        for case in list(cases(values))[:_MOST_CHIEF_CASES]:
            yield name, case, [titled(findings, name), case_words(values.sel(case))]


def all_cases(
    findings: Findings, names: Iterable[str] | None = None
) -> Iterator[tuple[str, dict[Any, Any], list[str]]]:
    for name in shown_quantities(findings) if names is None else names:
        for case in cases(findings.values[name]):
            yield name, case, [titled(findings, name), case_words(findings.values[name].sel(case))]


def part_in_words(findings: Findings) -> str:
    return f"{part_cells(findings):g} {'cells' if findings.study.cells else 'sample volumes'}"
