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
    """What the design values leave out, each with the measurement that would supply it."""
    found = findings.once(variability_of)
    names = [str(name) for name in findings.values if name != FRACTION and findings.values[name].count()]
    names = [name for name in names if findings.meaning(name).units != OWN_UNITS]
    needed = len(findings.variation) + 2
    if findings.results.sizes["sample"] < needed and (findings.variation or not all_evidence(findings)):
        yield f"Design values need at least {needed} samples. Increase `samples`."
    if unmeasured := [name for name in names if not found.is_measured[name].any()]:
        words = " or ".join(words_for(name, findings.results) for name in unmeasured)
        remedy = "weigh or scan several parts, or state a known scatter as `variation`."
        if unmeasured == names:
            yield (
                "There is no design value (B-basis or A-basis), because the study has no data on how much parts "
                f"differ. Test three or more specimens, {remedy}"
            )
        else:
            yield (
                f"There is no design value for {words}, because the study has no data on its scatter between parts. "
                f"To get one, {remedy}"
            )
    if len(unmeasured) == len(names):
        return
    if not all_evidence(findings):
        has_scans = bool(findings.results.attrs["scan_checksums"])
        yield "The design values have not been checked against any physical test" + (
            ". Add test curves as `tests`."
            if has_scans
            else ", and real prints can be far weaker than their drawings. Add tests or scans."
        )
    elif not any(found.build.deviation[name].count() for name in names):
        yield (
            "The tests are from one build, so the design values leave out the scatter between builds. Test specimens "
            "from three builds or more, and give each test its `build`."
        )
    if not findings.study.resolution and not findings.once(own_evidence):
        yield (
            "The discretisation error was not measured, so the design values leave it out. Set resolution = "
            '"extrapolate".'
        )
    if not free_surface_factors(findings, cells)[1]:
        yield (
            "The effect of the free surfaces was not simulated, so half a cell of the part's width is assumed to "
            "carry no load. To simulate it, run the study again with budget = true and a load along an axis."
        )


def design_values(
    store: str | os.PathLike[str], cells: float | None = None, *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The mean, the standard deviation, and the B-basis and A-basis values of a part with a given number of cells.

    With 95 % confidence, 90 % of parts exceed the B-basis value, and 99 % exceed the A-basis value. Both allow for the
    variability of cells, parts and builds, the whole error budget, the part's free surfaces, and failure at its weakest
    layer. They are estimates by analysis, and not certified design allowables.

    Args:
        store: The study's store, as a path or an fsspec URL.
        cells: The number of cells in the whole part, which is assumed to be a cube. For a material without cells, give
            the part's volume divided by a sample's. The default is `cells` in the study's report settings.
        storage_options: Options for fsspec, if the store is a URL.

    Returns:
        Each headline quantity in its own unit, along the dimension `statistic`: mean, deviation (the standard
        deviation), B_basis and A_basis. The basis values are lower limits on the magnitude of a stress, and upper
        limits on a stress concentration. Without data on how parts differ, they are NaN, the standard deviation is only
        a lower limit, and a warning says what to measure.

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
