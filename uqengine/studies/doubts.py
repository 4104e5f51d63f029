"""Plain warnings about a study whose solves may all have succeeded."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from uqengine.grid import Grid
from uqengine.mechanics.directions import symmetry_triangle
from uqengine.statistics.checks import spread_limits
from uqengine.statistics.finished import case_name, headline
from uqengine.statistics.summary import relative_errors
from uqengine.store.schema import COARSE, SAMPLES, SCANS, Status
from uqengine.variables import WORDS


def stored_study(groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """As plain data: its scans and functions may be long gone."""
    return dict(json.loads(groups[SAMPLES].attrs["study"]))


def scans_compare(groups: Mapping[str, xr.Dataset]) -> bool:
    """A sweep or a design moves the model away from its scans on purpose."""
    study = stored_study(groups)
    return SCANS in groups and not study.get("sweep") and not study.get("design")


def scans_outside(groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    if not scans_compare(groups):
        return
    scans = groups[SCANS]
    limits, theirs = spread_limits(groups[SAMPLES], scans.sizes["sample"]), headline(scans)
    shape = tuple(scans.sizes[axis] for axis in "xyz" if axis in scans.dims)
    regridded = shape != tuple(stored_study(groups)["shape"])
    for name in map(str, limits):
        lower, upper = limits[name].transpose("statistic", "load").values
        values = theirs[name].transpose("sample", "load").values
        excess = np.nan_to_num(np.maximum(lower - values, values - upper) / (upper - lower))
        if outside := np.count_nonzero((excess > 0).any(axis=1)):
            scan, load = np.unravel_index(excess.argmax(), excess.shape)
            who = "The scan falls" if len(values) == 1 else f"{outside} of {len(values)} scans fall"
            worst = "it" if len(values) == 1 else f"scan {scan + 1}"
            yield (
                f"{who} outside the samples' spread, so do not trust the model's {WORDS[name]}: "
                f"under load {limits['load'].values[load]}, {worst} has {values[scan, load]:.4g}, "
                f"and the samples allow {lower[load]:.4g} to {upper[load]:.4g}."
                + " The scans have another resolution than the samples, which may be the cause."
                * regridded
            )


def lacks_cubic_symmetry(study: Mapping[str, Any]) -> bool:
    """True where a stored study shows it. Of free struts, images and a user's shapes it shows nothing."""
    model, box = study["model"], Grid.of(study["shape"], study.get("spacing")).box
    for part in model.get("fields") or (model["structure"], model["noise"]):
        aligned = part["kind"] == "matern" or part.get("orientation") is not None
        if aligned and len(set(part.get("lengthscales") or ())) > 1:
            return True
        if "cells" in part and not np.allclose(cell := box / (part["cells"] or 1), cell[0], rtol=0.01):
            return True
    return False


def has_triangle(results: xr.Dataset) -> bool:
    return "status" in results and {load.label for load in symmetry_triangle()} <= set(results["load"].values)


def _triangle_too_small(groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    if has_triangle(groups[SAMPLES]) and lacks_cubic_symmetry(stored_study(groups)):
        yield (
            "The symmetry triangle covers all directions only for a cubic material, and this one is not: "
            "other directions may be far stiffer or softer. `stiffness = true` gives the modulus along each."
        )


def _precision_missed(groups: Mapping[str, xr.Dataset]) -> Iterator[str]:
    results, precision = groups[SAMPLES], stored_study(groups).get("precision")
    flags = (results[name].values for name in results if str(name).endswith("status"))
    if not precision or any((values == Status.NOT_RUN).any() for values in flags):
        return
    name, within = precision["quantity"], precision["within"]
    errors, count = relative_errors(results, name, groups.get(COARSE)), results.sizes["sample"]
    worst = errors[np.unravel_index(errors.values.argmax(), errors.shape)]
    error, name = worst.item(), " at ".join(filter(None, [name, case_name(worst)]))
    if np.isnan(error):
        yield f"The precision was not reached: after {count} samples, {name} has no interval."
    elif error > within:
        yield (
            f"The precision was not reached: after {count} samples the mean of {name} is within {100 * error:.2g} %, "
            f"not {100 * within:g} %. That needs about {count * (error / within) ** 2:,.0f} samples."
        )


def doubts(groups: Mapping[str, xr.Dataset]) -> list[str]:
    return [*scans_outside(groups), *_triangle_too_small(groups), *_precision_missed(groups)]
