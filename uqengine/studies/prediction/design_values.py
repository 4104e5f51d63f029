"""A- and B-basis values of a part of many cells. docs/guides/design_values.md gives the reasoning."""

import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from uqengine.analyses.registry import words_for
from uqengine.errors import ResultWarning
from uqengine.statistics.parts import check_cells
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import all_evidence, own_evidence
from uqengine.studies.prediction.distribution import variability_of
from uqengine.studies.prediction.part import free_surface_factors, part_cells, part_values
from uqengine.variables import FRACTION, OWN_UNITS


def caveats(findings: Findings, cells: float) -> Iterator[str]:
    """What the design values lack, each with what to measure."""
    found = findings.once(variability_of)
    names = [str(name) for name in findings.values if name != FRACTION and findings.values[name].count()]
    names = [name for name in names if findings.meaning(name).units != OWN_UNITS]
    needed = len(findings.variation) + 2
    if findings.results.sizes["sample"] < needed and (findings.variation or not all_evidence(findings)):
        yield f"Design values need {needed} samples or more; raise samples."
    if unmeasured := [name for name in names if not found.is_measured[name].any()]:
        words = " or ".join(words_for(name, findings.results) for name in unmeasured)
        remedy = "weigh or scan several parts, or state a variation that you know."
        if unmeasured == names:
            yield f"There is no design value, because nothing shows how much parts differ. Test three or more, {remedy}"
        else:
            yield f"There is no design value for {words}, because nothing shows its scatter between parts; {remedy}"
    if len(unmeasured) == len(names):
        return
    if not all_evidence(findings):
        has_scans = bool(findings.results.attrs["scan_checksums"])
        yield "The design values have not been checked against any physical test" + (
            "; add tests."
            if has_scans
            else ", and real prints can be far weaker than their drawings; add tests or scans."
        )
    elif not any(found.build.deviation[name].count() for name in names):
        yield (
            "The tests are from one build, so the design values leave out how builds differ. Test specimens from three "
            "builds or more, and name each one's build."
        )
    if not findings.study.resolution and not findings.once(own_evidence):
        yield 'The grid\'s error is not measured, and so not in the design values; set resolution = "extrapolate".'
    if not free_surface_factors(findings, cells)[1]:
        yield (
            "The effect of the free surfaces was not solved, so half a cell across the part is taken to carry no load. "
            "To solve it, run the study again with budget = true and a load along an axis."
        )


def design_values(
    store: str | os.PathLike[str], cells: float | None = None, *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The mean, the standard deviation and the B- and A-basis values of a part of so many cells.

    With 95 % confidence, 90 % of parts exceed the B-basis value, and 99 % the A-basis value. They count the variability
    of cells, parts and builds, the whole error budget, the part's free surfaces, and failure at its weakest layer. They
    are estimates by analysis, and not certified design allowables.

    Args:
        store: A study's: a path, or an fsspec URL.
        cells: In the whole part, which is taken as a cube. For a material without cells, it is the part's volume over a
            sample's. By default it is the report's `cells`.
        storage_options: For fsspec, if the store is a URL.

    Returns:
        Each headline quantity in its own unit, over `statistic`: mean, deviation, B_basis and A_basis. Stresses count
        by size, and a stress concentration has upper limits. Without evidence of how parts differ, the basis values
        are NaN, the deviation is only a lower limit, and a warning says what to measure.

    Example:
        >>> import warnings
        >>> _ = uq.run(study.replace(variation={"young": 0.05}), "varied.zarr")
        >>> with warnings.catch_warnings(action="ignore"):  # That no test has checked them.
        ...     modulus = uq.design_values("varied.zarr", cells=125).young_modulus.isel(load=0)
        >>> bool(modulus.sel(statistic="A_basis") < modulus.sel(statistic="B_basis") < modulus.sel(statistic="mean"))
        True
    """
    if cells is not None:
        check_cells(cells)
    findings = Findings(open_groups(Location.of(store, storage_options)))
    cells = part_cells(findings) if cells is None else cells
    unfinished = ["The study is not finished, so its design values will change."] * any(
        t.not_run for t in findings.tallies
    )
    for message in (*unfinished, *caveats(findings, cells), *warnings_about(findings)):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return part_values(findings, cells)
