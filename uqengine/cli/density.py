"""`export --density`: properties and cards as functions of the relative density."""

from collections.abc import Mapping

import numpy as np

from uqengine.cli import display
from uqengine.errors import InputError
from uqengine.export.density_cards import export_density_cards
from uqengine.export.table import write_table
from uqengine.report.tables.base import cases, chief_quantities
from uqengine.report.wording import case_words, number, percent, titled
from uqengine.store.location import Location
from uqengine.store.reader import open_groups
from uqengine.studies.diagnostics import warnings_about
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.density import DENSITY, Series, density_table, density_warnings, power_law, series_of

_MOST_DENSITIES = 1000


def parsed_densities(text: str) -> list[float] | None:
    """None stands for those that were solved."""
    if text.strip().lower() == "solved":
        return None
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        if step > 0 and 0 <= (last - first) / step <= _MOST_DENSITIES:
            return [round(float(value), 10) for value in np.arange(first, last + step / 1e6, step)]
    except ValueError:
        pass
    raise InputError(f"--density takes solved, a list such as 0.1,0.25, or a range such as 0.1:0.3:0.05; not {text!r}")


def _show_power_laws(findings: Findings, series: Series) -> None:
    estimates, rows = series.results.sel(statistic="estimate", drop=True), []
    for name in (name for name in chief_quantities(findings) if name in estimates):
        for case in cases(first := estimates[name].isel({series.dim: 0}, drop=True)):
            coefficient, exponent, misfit = power_law(series, estimates[name].sel(case))
            words = [titled(findings, name), case_words(first.sel(case))]
            rows.append([*words, number(coefficient), number(exponent, 3), percent(misfit)])
    display.say("Gibson and Ashby's power law C·ρ^n, fitted for reference. The file has the interpolated results.")
    display.table(["quantity", "", "C", "n", "largest misfit"], rows, 2)


def export_by_density(
    store: str,
    density: str,
    output: str,
    at: Mapping[str, float],
    quantile: float | None,
    load: int | None,
    program: str | None,
) -> None:
    wanted = parsed_densities(density)
    findings = Findings(open_groups(Location.of(store)))
    series = series_of(findings, at)
    densities = series.checked(wanted)
    if not output.lower().endswith(".csv"):
        display.say("\n".join(export_density_cards(findings, series, densities, output, at, quantile, load, program)))
        return
    table = density_table(findings, series, densities).reset_coords(drop=True)
    columns = {
        f"{name}{ending}": table[name].sel(statistic=statistic, drop=True).transpose(DENSITY, ...)
        for name in table
        for statistic, ending in {"estimate": "", "lower": "_lower", "upper": "_upper"}.items()
    }
    write_table(table.drop_dims("statistic").assign(columns), output)
    _show_power_laws(findings, series)
    display.warnings([*density_warnings(findings, series, densities), *warnings_about(findings)])
