"""Which figures a store's report has, and their captions."""

import base64
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from uqengine.boundary import SCAN_MARK
from uqengine.errors import InputError
from uqengine.report.plots.convergence import plot_convergence
from uqengine.report.plots.curves import plot_curves
from uqengine.report.plots.directions import plot_polar, plot_young_surface
from uqengine.report.plots.distributions import plot_histogram, plot_sweep
from uqengine.report.plots.images import plot_descriptor, plot_scan_and_sample, plot_slice
from uqengine.store.schema import CALIBRATION, DESIGN, DESIGNED, LOCAL_FIELDS, SAMPLES, SCANS, Status
from uqengine.studies.diagnostics.symmetry import has_triangle, lacks_cubic_symmetry
from uqengine.studies.findings import Findings
from uqengine.variables import FINAL_STRESS, MODULUS, Task, words_for

_MOST_LOADS = 4
_MOST_IMAGES = 3
_LEAST_FOR_A_DENSITY = 30


class Picture(NamedTuple):
    caption: str
    png: str
    """In base 64."""


class _Wish(NamedTuple):
    caption: str
    plot: Callable[..., Any]
    projection: str | None = None


def chief_loads(labels: list[str]) -> list[str]:
    """Few enough to read: of many, the corners of the symmetry triangle."""
    corners: list[str] = [label for label in ("[1 0 0]", "[1 1 0]", "[1 1 1]") if label in labels]
    return labels if len(labels) <= _MOST_LOADS else corners if len(corners) > 1 else labels[:_MOST_LOADS]


class Gallery:
    """Of a sweep, all but its own figures show the middle point."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._unit = findings, findings.settings.unit
        self._point = {dim: findings.results.sizes[dim] // 2 for dim in findings.swept}
        self._groups = {name: group.isel(self._point, missing_dims="ignore") for name, group in findings.groups.items()}
        self._results, self._baselines = (
            self._groups[SAMPLES],
            {name: self._groups[name] for name in findings.baselines},
        )
        self._loads = chief_loads(findings.values["load"].values.tolist()) if "load" in findings.values.coords else []

    @property
    def point(self) -> str:
        return ", ".join(f"{dim} = {self._results[dim].item():g}" for dim in self._point)

    def sections(self) -> dict[str, list[Picture]]:
        wishes = {
            "The sweep": self._sweep(),
            "The response": self._response(),
            "Directions": self._directions(),
            "The material": self._material(),
            "The calibration": self._history(CALIBRATION),
            "The search for the design": self._history(DESIGN),
        }
        return {title: pictures for title, wanted in wishes.items() if (pictures := [*map(_drawn, wanted)])}

    def _sweep(self) -> Iterator[_Wish]:
        results = self._findings.results
        varied = [dim for dim in self._point if results.sizes[dim] > 1]
        results = results.isel({dim: self._point[dim] for dim in varied[2:]})
        held = "".join(f", at {dim} = {results[dim].item():g}" for dim in varied[2:])
        whole = not any(tally.failed or tally.not_run for tally in self._findings.tallies)
        gaps = "" if whole else ", but some solves are missing: the table's n counts the rest"
        names = [MODULUS] if self._findings.is_elastic else [MODULUS, FINAL_STRESS]
        for name in (name for name in names if varied and name in self._findings.values):
            for load in self._loads:
                if (
                    self._findings.values[name]
                    .sel(load=load)
                    .isel({dim: self._point[dim] for dim in varied[2:]})
                    .count()
                ):
                    caption = f"The mean under load {load}{held}. Every point has the same seeds{gaps}."
                    yield _Wish(caption, partial(plot_sweep, results, name, load=load, unit=self._unit))

    def _response(self) -> Iterator[_Wish]:
        values = self._findings.values.isel(self._point)
        common: dict[str, Any] = {"unit": self._unit, **self._baselines}
        if FINAL_STRESS in values and values[FINAL_STRESS].count() and not self._findings.is_elastic:
            chosen = self._results.sel(load=self._loads)
            yield _Wish("Mean stress, with a band of one deviation.", partial(plot_curves, chosen, "stress", **common))
            yield _Wish("The slope of those curves.", partial(plot_curves, chosen, "tangent_modulus", **common))
        wanted: list[tuple[str, str | None]] = [(MODULUS, load) for load in self._loads[:1] + self._loads[1:][-1:]]
        wanted += [(str(name), None) for name in values if name not in (MODULUS, FINAL_STRESS)]
        for name, load in wanted:
            fair = self._findings.fair_values(name).isel(self._point)
            fair = (
                fair.sel(load=load or self._loads[0])
                if "load" in fair.dims
                else fair.isel(label=-1, missing_dims="ignore")
            )
            if count := int(fair.count()):
                moments = self._findings.settings.moments if count >= _LEAST_FOR_A_DENSITY else None
                chosen_load = load or (self._loads[0] if self._loads else None)
                plot = partial(_histogram, self._results, name, load=chosen_load, moments=moments, **common)
                yield _Wish(f"Scatter from sample to sample: {words_for(name, self._results)}.", plot)

    def _directions(self) -> Iterator[_Wish]:
        results = self._results
        triangle = has_triangle(results) and not lacks_cubic_symmetry(self._findings.study)
        triangle = triangle and bool((results[Task.LOAD.status] == Status.DONE).any("sample").all())
        stiffness = "stiffness" in results and bool((results[Task.STIFFNESS.status] == Status.DONE).any())
        if not stiffness:
            results = results.drop_vars("stiffness", errors="ignore")
        times = None if triangle and not self._findings.is_elastic else [0]
        solid = len(self._findings.study["shape"]) == 3
        assumed = " Cubic symmetry is assumed." if not stiffness or times is None else ""
        planes = {"A": "z = 0", "B": "x = y"} if solid else {"A": "z = 0"}
        for plane, where in planes.items() if triangle or stiffness else ():
            plot = partial(
                plot_polar, results, plane, times=times, designed=self._baselines.get(DESIGNED), unit=self._unit
            )
            yield _Wish(f"The modulus around the plane {where}.{assumed}", plot, "polar")
        if solid and (triangle or stiffness):
            plot = partial(plot_young_surface, results, unit=self._unit)
            yield _Wish("The mean Young's modulus in every direction." + ("" if stiffness else assumed), plot, "3d")

    def _images(self, group: str) -> list[xr.DataArray]:
        results = self._groups.get(group, xr.Dataset())
        if "phase" not in results:
            return []
        drawn = np.flatnonzero(results[Task.PHASE.status] == Status.DONE)[:_MOST_IMAGES]
        images = [results["phase"].isel(sample=number).compute() for number in drawn]
        return [image.assign_attrs(SCAN_MARK) for image in images] if group == SCANS else images

    def _material(self) -> Iterator[_Wish]:
        samples, scans = self._images(SAMPLES), self._images(SCANS)
        if samples and scans:
            yield _Wish(
                "The middle slice of the first scan, and of a sample.",
                partial(plot_scan_and_sample, scans[0], samples[0]),
            )
            for name in ("autocorrelation", "interface_autocorrelation"):
                caption = f"A descriptor that the fit matches, over up to {_MOST_IMAGES} images each."
                yield _Wish(caption, partial(plot_descriptor, {"scans": scans, "samples": samples}, name))
        elif samples:
            yield _Wish("The middle slice of a sample.", partial(plot_slice, samples[0]))
        for name in (name for name in LOCAL_FIELDS if name in self._results):
            for sample, load in np.argwhere(self._results[Task.LOAD.status].values == Status.DONE)[:1]:
                field = self._results[name].isel(sample=sample, load=load)
                yield _Wish(
                    f"Sample {sample} at the end of load {field['load'].item()}.",
                    partial(plot_slice, field, unit=self._unit),
                )

    def _history(self, group: str) -> Iterator[_Wish]:
        history = self._findings.groups.get(group, xr.Dataset()).compute()
        if "loss" in history:
            yield _Wish("The loss, averaged over each batch.", partial(plot_convergence, history))
            yield _Wish(
                "Batches grow as the gradient sinks into its noise.", partial(plot_convergence, history, "batch_size")
            )
            names = [str(name) for name in history if "iteration" in history[name].dims]
            for name in sorted(set(names) - {"loss", "increment", "gradient_norm", "batch_size"}):
                if history[name].max() > history[name].min():
                    yield _Wish(f"The value of {name} after each iteration.", partial(plot_convergence, history, name))


def _histogram(*arguments: Any, moments: int | None, **options: Any) -> None:
    with suppress(InputError):  # Equal values have no density.
        plot_histogram(*arguments, moments=moments, **options)
        return
    plot_histogram(*arguments, **options)


def _drawn(wish: _Wish) -> Picture:
    figure, buffer = Figure(figsize=(4.8, 3.7), layout="constrained"), io.BytesIO()
    wish.plot(ax=figure.add_subplot(projection=wish.projection))
    figure.savefig(buffer, format="png", dpi=130)
    return Picture(wish.caption, base64.b64encode(buffer.getvalue()).decode())
