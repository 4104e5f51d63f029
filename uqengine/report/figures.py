"""Which figures a store's report has, and their captions."""

import base64
import io
import itertools
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import matplotlib.figure
import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Figure, Status
from uqengine.analyses.image import IMAGE
from uqengine.analyses.load_path import LOAD_PATH
from uqengine.analyses.registry import meaning_of, words_for
from uqengine.analyses.stiffness import STIFFNESS
from uqengine.errors import InputError
from uqengine.report.plots.axes import first_case
from uqengine.report.plots.budget import draw_budget
from uqengine.report.plots.convergence import plot_convergence
from uqengine.report.plots.curves import plot_curves
from uqengine.report.plots.directions import plot_polar, plot_young_surface
from uqengine.report.plots.distributions import draw_profile, plot_histogram, plot_sweep
from uqengine.report.plots.images import plot_descriptor, plot_scan_and_sample, plot_slice
from uqengine.report.plots.solids import draw_solids
from uqengine.report.tables import chief_loads, chief_quantities
from uqengine.report.wording import case_words
from uqengine.statistics.finished import is_done
from uqengine.store.roles import CALIBRATION, DESIGN, DESIGNED, SAMPLES, SCANS
from uqengine.studies.budget.sources import budget
from uqengine.studies.diagnostics.symmetry import has_triangle, lacks_cubic_symmetry
from uqengine.studies.findings import Findings
from uqengine.variables import FINAL_STRESS, MODULUS
from uqengine.voxels.boundary import SCAN_MARK
from uqengine.voxels.grid import AXES

_MOST_IMAGES = 3
_LEAST_FOR_A_DENSITY = 30


class Picture(NamedTuple):
    caption: str
    png: str
    """In base 64."""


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

    def opening(self) -> list[Picture]:
        return [*map(_drawn, (*self._solids(), *self._budget()))]

    def folded(self) -> dict[str, list[Picture]]:
        """The optimiser's, which few readers need."""
        figures = {"The calibration": self._history(CALIBRATION), "The search for the design": self._history(DESIGN)}
        return {title: pictures for title, wanted in figures.items() if (pictures := [*map(_drawn, wanted)])}

    def _solids(self) -> Iterator[Figure]:
        found = {"scan": self._images(SCANS), "sample": self._images(SAMPLES)}
        images = {title: own[0] for title, own in found.items() if own}
        if "sample" in images and images["sample"].ndim == 3:
            caption = f"{'The first scan, and a' if 'scan' in images else 'A'} sample of {self._findings.box}."
            yield Figure(caption, partial(draw_solids, images))

    def _budget(self) -> Iterator[Figure]:
        findings, ranges = self._findings, {}
        for name in chief_quantities(findings)[:2]:
            values = findings.once(budget)[name] / findings.summary[name].sel(statistic="mean", drop=True).where(
                lambda mean: mean != 0
            )
            values = first_case(values.isel(self._point))
            if values.sel(statistic="lower").count():
                ranges[f"{words_for(name, findings.results)} {case_words(values)}"] = values
        if ranges:
            caption = "Where the material's mean lies, 19 times in 20, if one source of error alone is counted."
            yield Figure(caption, partial(draw_budget, ranges))

    def sections(self) -> dict[str, list[Picture]]:
        figures = {
            "The sweep": self._sweep(),
            "The response": itertools.chain(self._response(), self._of_analyses()),
            "Directions": self._directions(),
            "The material": self._material(),
        }
        return {title: pictures for title, wanted in figures.items() if (pictures := [*map(_drawn, wanted)])}

    def _of_analyses(self) -> Iterator[Figure]:
        for analysis in self._findings.analyses:
            yield from analysis.figures(self._results, self._unit)
        for name, field in self._results.data_vars.items():
            if "x" in field.dims and (row := meaning_of(field)).is_own:
                done = is_done(self._results, str(name))
                for place in np.argwhere(done.values)[:1]:
                    own = field.isel(dict(zip(done.dims, place, strict=True)))
                    own = own.isel({dim: 0 for dim in own.dims if dim not in AXES})
                    yield Figure(f"Sample {place[0]}: {row.long_name}.", partial(plot_slice, own, "y"))

    def _sweep(self) -> Iterator[Figure]:
        results = self._findings.results
        varied = [dim for dim in self._point if results.sizes[dim] > 1]
        results = results.isel({dim: self._point[dim] for dim in varied[2:]})
        held = "".join(f", at {dim} = {results[dim].item():g}" for dim in varied[2:])
        whole = not any(tally.failed or tally.not_run for tally in self._findings.tallies)
        gaps = "" if whole else ", but some solves are missing: the table's n counts the rest"
        names = [MODULUS] if self._findings.study.is_elastic else [MODULUS, FINAL_STRESS]
        for name in (name for name in names if varied and name in self._findings.values):
            for load in self._loads:
                if (
                    self._findings.values[name]
                    .sel(load=load)
                    .isel({dim: self._point[dim] for dim in varied[2:]})
                    .count()
                ):
                    caption = f"The mean under load {load}{held}. Every point has the same seeds{gaps}."
                    yield Figure(caption, partial(plot_sweep, results, name, load=load, unit=self._unit))

    def _response(self) -> Iterator[Figure]:
        values = self._findings.values.isel(self._point)
        common: dict[str, Any] = {"unit": self._unit, **self._baselines}
        if FINAL_STRESS in values and values[FINAL_STRESS].count() and not self._findings.study.is_elastic:
            chosen = self._results.sel(load=self._loads)
            yield Figure(
                "Mean stress, with a band of one deviation, on the study's own grid.",
                partial(plot_curves, chosen, "stress", **common),
            )
            yield Figure("The slope of those curves.", partial(plot_curves, chosen, "tangent_modulus", **common))
        wanted: list[tuple[str, str | None]] = [(MODULUS, load) for load in self._loads[:1] + self._loads[1:][-1:]]
        wanted += [(str(name), None) for name in values if name not in (MODULUS, FINAL_STRESS)]
        for name, load in wanted:
            fair = self._findings.values[name].isel(self._point)
            fair = fair.sel(load=load or self._loads[0]) if "load" in fair.dims else fair
            if fair.ndim == 2 and self._findings.meaning(name).is_own and fair.count():
                caption = f"The mean {words_for(name, self._results)}, with a band of one standard deviation."
                yield Figure(caption, partial(draw_profile, fair))
            elif count := int(first_case(fair).count()):
                moments = self._findings.settings.moments if count >= _LEAST_FOR_A_DENSITY else None
                chosen_load = load or (self._loads[0] if self._loads else None)
                plot = partial(_histogram, self._results, name, load=chosen_load, moments=moments, **common)
                yield Figure(f"Scatter from sample to sample: {words_for(name, self._results)}.", plot)

    def _directions(self) -> Iterator[Figure]:
        results = self._results
        triangle = has_triangle(results) and not lacks_cubic_symmetry(self._findings.study)
        triangle = triangle and bool((results[LOAD_PATH.status] == Status.DONE).any("sample").all())
        stiffness = "stiffness" in results and bool((results[STIFFNESS.status] == Status.DONE).any())
        if not stiffness:
            results = results.drop_vars("stiffness", errors="ignore")
        times = None if triangle and not self._findings.study.is_elastic else [0]
        solid = len(self._findings.study.shape) == 3
        assumed = " Cubic symmetry is assumed." if not stiffness or times is None else ""
        planes = {"A": "z = 0", "B": "x = y"} if solid else {"A": "z = 0"}
        for plane, where in planes.items() if triangle or stiffness else ():
            plot = partial(
                plot_polar, results, plane, times=times, designed=self._baselines.get(DESIGNED), unit=self._unit
            )
            yield Figure(f"The modulus around the plane {where}.{assumed}", plot, "polar")
        if solid and (triangle or stiffness):
            plot = partial(plot_young_surface, results, unit=self._unit)
            yield Figure("The mean Young's modulus in every direction." + ("" if stiffness else assumed), plot, "3d")

    def _images(self, group: str) -> list[xr.DataArray]:
        results = self._groups.get(group, xr.Dataset())
        if "phase" not in results:
            return []
        drawn = np.flatnonzero(results[IMAGE.status] == Status.DONE)[:_MOST_IMAGES]
        images = [results["phase"].isel(sample=number).compute() for number in drawn]
        return [image.assign_attrs(SCAN_MARK) for image in images] if group == SCANS else images

    def _material(self) -> Iterator[Figure]:
        samples, scans = self._images(SAMPLES), self._images(SCANS)
        upwards = " z, the usual build direction, points up." if len(self._findings.study.shape) == 3 else ""
        if samples and scans:
            yield Figure(
                f"The middle slice of the first scan, and of a sample.{upwards}",
                partial(plot_scan_and_sample, scans[0], samples[0], "y"),
            )
            for name, part in {"autocorrelation": "solid", "interface_autocorrelation": "surface"}.items():
                caption = f"How alike two points of the {part} are, against their distance."
                yield Figure(caption, partial(plot_descriptor, {"scans": scans, "samples": samples}, name))
        elif samples:
            yield Figure(f"The middle slice of a sample.{upwards}", partial(plot_slice, samples[0], "y"))
        for name in (name for name, row in LOAD_PATH.outputs.items() if row.is_field and name in self._results):
            for sample, load in np.argwhere(self._results[LOAD_PATH.status].values == Status.DONE)[:1]:
                field = self._results[name].isel(sample=sample, load=load)
                yield Figure(
                    f"Sample {sample} at the end of load {field['load'].item()}.",
                    partial(plot_slice, field, "y", unit=self._unit),
                )

    def _history(self, group: str) -> Iterator[Figure]:
        history = self._findings.groups.get(group, xr.Dataset()).compute()
        if "loss" in history:
            yield Figure("The loss, averaged over each batch.", partial(plot_convergence, history))
            yield Figure(
                "Batches grow as the gradient sinks into its noise.", partial(plot_convergence, history, "batch_size")
            )
            names = [str(name) for name in history if "iteration" in history[name].dims]
            for name in sorted(set(names) - {"loss", "increment", "gradient_norm", "batch_size"}):
                if history[name].max() > history[name].min():
                    yield Figure(f"The value of {name} after each iteration.", partial(plot_convergence, history, name))


def _histogram(*arguments: Any, moments: int | None, **options: Any) -> None:
    with suppress(InputError):  # Equal values have no density.
        plot_histogram(*arguments, moments=moments, **options)
        return
    plot_histogram(*arguments, **options)


def _drawn(wanted: Figure) -> Picture:
    figure, buffer = matplotlib.figure.Figure(figsize=(4.8, 3.7), layout="constrained"), io.BytesIO()
    wanted.draw(ax=figure.add_subplot(projection=wanted.projection))
    figure.savefig(buffer, format="png", dpi=130)
    return Picture(wanted.caption, base64.b64encode(buffer.getvalue()).decode())
