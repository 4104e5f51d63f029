"""The tables of what was computed: the raw samples, the grid check, the fit and the design."""

import math

import numpy as np
import xarray as xr

from uqengine.report.tables.base import MOST_ROWS, Table, all_cases, at, cases, shown_quantities
from uqengine.report.wording import number, parameter_words, percent, span
from uqengine.store.roles import COARSE, COARSER, DESIGN, FINER, INTERVALS
from uqengine.studies.budget.convergence import grid_check
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.distribution import corrected_reserve

_MOST_SCANS = 24


def summary(findings: Findings) -> Table:
    rows = []
    for name, case, row in all_cases(findings):
        mean, deviation, lower, upper, count = findings.summary[name].sel(case).values[:5]
        row += [number(mean), number(deviation, 3), span(lower, upper), f"{count:.0f}"]
        for theirs in findings.baselines.values():
            own = at(theirs[name], case).values if name in theirs else np.array([np.nan])
            own = own[np.isfinite(own)]
            scatter = f" ± {number(own.std(ddof=1), 2)}" if len(own) > 1 else ""
            row.append(f"{number(own.mean())}{scatter}" if len(own) else "-")
        rows.append(row)
    columns = [
        "quantity",
        "",
        "mean",
        "standard deviation",
        "95 % interval",
        "n",
        *map(findings.name_of, findings.baselines),
    ]
    note = (
        "These are the results on the study's own grid, without any correction. The confidence interval is that of "
        "the mean, and covers sampling error only. n counts the successful solves, and a value after ± is a standard "
        f"deviation. In the store, these quantities are called {', '.join(shown_quantities(findings))}."
    )
    if COARSE in findings.groups:
        note += (
            f" The means and their intervals also use {findings.groups[COARSE].sizes['sample']:,} samples on a "
            "coarse grid."
        )
    if any(findings.summary[name][0].size > MOST_ROWS for name in findings.summary):
        note += f" Only the first {MOST_ROWS} cases of a quantity are listed."
    return Table("Raw samples", columns, rows, note)


def grid_error(findings: Findings) -> Table:
    errors, rows, note = findings.once(grid_check), [], ""
    if errors is not None:
        for name, case, row in all_cases(findings, [name for name in shown_quantities(findings) if name in errors]):
            mean = findings.summary[name].sel(case).values[0] or np.nan
            coarser, finer, _, error, sampling = errors[name].sel(case).values / mean
            row += [percent(share, "+") for share in (coarser, finer, error)]
            rows.append([*row, f"± {percent(abs(sampling))}" if math.isfinite(sampling) else "-"])
        shapes = (" × ".join(map(str, findings.groups[group].attrs["shape"])) for group in (COARSER, FINER))
        note = (
            f"{findings.groups[FINER].sizes['sample']} of the samples were solved again with "
            f"{' and with '.join(shapes)} voxels. The table gives the change of the mean on each grid, and the "
            "discretisation error of the study's own grid, which is extrapolated from those changes. A negative error "
            "means that the magnitude of the mean is too small."
        )
    columns = [
        "quantity",
        "",
        "change on the coarser grid",
        "change on the finer grid",
        "discretisation error",
        "sampling error",
    ]
    return Table("Mesh convergence", columns, rows, note)


def fits(findings: Findings) -> Table:
    intervals, rows = findings.groups.get(INTERVALS, xr.Dataset()).compute(), []
    has_size = bool(findings.results.attrs["box_size"])
    for name, values in intervals.items():
        for case in list(cases(values))[:_MOST_SCANS]:
            estimate, lower, upper = values.sel(case).values
            (words, length), (_, ends) = (
                parameter_words(findings, str(name), part) for part in ([estimate], [lower, upper])
            )
            rows.append(
                [f"{words} ({name})", f"scan {case['scan'] + 1}" if case else "", number(estimate), span(lower, upper)]
            )
            rows[-1] += ["".join(length) or "-", " to ".join(ends) or "-"] if has_size else []
    note = (
        "The confidence intervals are valid only if the model is of the right kind for the material. A length "
        "without a unit is a fraction of the longest edge of the box."
    )
    return Table(
        "Calibrated parameters",
        ["parameter", "", "estimate", "95 % interval", *["as a length", ""] * has_size],
        rows,
        note,
    )


def parameters(findings: Findings) -> Table:
    """The parameters that vary from sample to sample."""
    rows = []
    for name, spread in findings.variation.items():
        lower, middle, upper = np.quantile(findings.results[name].values, [0.05, 0.5, 0.95])
        kind = (
            f"predicted from {spread.fits} fits"
            if spread.fits
            else f"normal, standard deviation {spread.deviation:.3g}"
        )
        rows.append([name, kind, number(middle), span(lower, upper)])
    return Table(
        "Parameters that vary",
        ["parameter", "distribution of the transformed parameter", "median", "5 % to 95 % quantile"],
        rows,
    )


def design(findings: Findings) -> Table:
    found, rows = findings.groups.get(DESIGN, xr.Dataset()), []
    if found.attrs.get("converged") and findings.study.design:
        for name in findings.study.design.free:
            length = parameter_words(findings, name, [found.attrs["optimum"][name]])[1]
            rows.append([name, " = ".join([number(found.attrs["optimum"][name]), *length]), ""])
        for name in (name for name in ("objective", "reserve") if name in found):
            estimate, lower, upper = found[name].values
            rows.append([name, number(estimate), span(lower, upper)])
        if (reserve := corrected_reserve(findings)) is not None:
            rows.append(["corrected reserve", number(reserve[0]), span(*reserve[1:])])
    note = (
        "The reserve factor is the mean modulus of the worst samples divided by the required modulus, for the samples "
        "and the grid that the optimisation used. The corrected reserve includes the same corrections as the "
        "predicted mean."
    )
    return Table("Optimised design", ["", "optimum", "95 % interval"], rows, note if "reserve" in found else "", 1)
