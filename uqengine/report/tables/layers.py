"""The layers of a graded lattice beside their stack."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from uqengine.report.tables.base import Table, chief_cases
from uqengine.report.wording import number, span, unit_of
from uqengine.store.roles import LAYER, LAYERS, SCANS
from uqengine.studies.budget.total import answer_of
from uqengine.studies.findings import Findings
from uqengine.studies.prediction.layers import layer_results
from uqengine.variables import FRACTION, STRENGTH
from uqengine.voxels.grid import AXES


def _axis_labels(findings: Findings) -> dict[str, bool]:
    """The labels of the loads along x, y or z, and whether each is along the gradient."""
    labels = findings.values["load"].values.tolist() if "load" in findings.values.coords else []
    directions = {label: label[1 : label.index("]")].split() for label in labels if label.startswith("[")}
    axes = {label: np.flatnonzero(np.array(own, float)) for label, own in directions.items()}
    return {label: AXES[own[0]] == findings.stack["axis"] for label, own in axes.items() if len(own) == 1}


def _with_interval(values: xr.DataArray) -> str:
    estimate, lower, upper = values.values
    return f"{number(estimate, 3)} ({span(lower, upper, 3)})" if np.isfinite(lower + upper) else number(estimate, 3)


def layers(findings: Findings) -> Table:
    if LAYERS not in findings.groups or not findings.has_results:
        return Table("", [], [])
    own, stack, is_along = findings.once(layer_results), answer_of(findings), _axis_labels(findings)
    rows = []
    for name, case, (title, where) in (entry for entry in chief_cases(findings) if entry[0] in own):
        relation = {True: " (along the gradient)", False: " (across it)", None: ""}[is_along.get(case.get("load", ""))]
        point = {dim: case[dim] for dim in findings.swept}
        parts = {f"{n}": own.sel({LAYER: n}) for n in own[LAYER].values} | {"stack": stack}
        for row, (label, results) in enumerate(parts.items()):
            fraction = number(results[FRACTION].sel(point).values[0], 3)
            heading = ["", ""] if row else [title, where + relation]
            rows.append([*heading, label, fraction, _with_interval(results[name].sel(case))])
    source = "scanned cells" if findings.roles[LAYERS].source == SCANS else "samples' cells"
    note = (
        f"The layers are numbered along {findings.stack['axis']}. The {source} of each layer are solved alone, as a "
        "periodic material. The stack of all layers is solved as one body."
    )
    return Table("The layers", ["quantity", "", "layer", "solid fraction", "mean (95 % interval)"], rows, note, 3)


def about_the_layers(findings: Findings) -> Iterator[str]:
    """Sentences for the answer."""
    if LAYERS not in findings.groups or not findings.has_results:
        return
    own = findings.once(layer_results).sel(statistic="estimate", drop=True)
    yield (
        f"The lattice is graded along {findings.stack['axis']}: the solid fraction of its {own.sizes[LAYER]} layers "
        f"runs from {number(own[FRACTION].min(), 3)} to {number(own[FRACTION].max(), 3)}. The results are those of "
        "the stack of all layers, not of the mean cell."
    )
    along = [label for label, is_along in _axis_labels(findings).items() if is_along]
    if along and STRENGTH in own and not findings.swept and own[STRENGTH].sel(load=along).notnull().all():
        strengths = own[STRENGTH].sel(load=along).min("load")
        weakest = f"{number(strengths.min(), 3)} {unit_of(findings, STRENGTH)}".strip()
        yield f"Along the gradient, layer {strengths.idxmin(LAYER).item():g} yields first, at {weakest}."
