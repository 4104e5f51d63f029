"""Which figures a store's report has, and their captions."""

import base64
import io
import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib.figure
import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg

from uqengine.analyses.declaration import Figure, Status
from uqengine.analyses.image import IMAGE
from uqengine.analyses.load_path import LOAD_PATH
from uqengine.analyses.registry import declarations_in, meaning_of, words_for
from uqengine.analyses.stiffness import STIFFNESS
from uqengine.errors import InputError
from uqengine.report.plots.axes import first_case
from uqengine.report.plots.budget import draw_budget
from uqengine.report.plots.convergence import plot_convergence
from uqengine.report.plots.curves import plot_curves
from uqengine.report.plots.directions import plot_polar, plot_young_surface
from uqengine.report.plots.distributions import (
    draw_histogram,
    draw_points,
    draw_profile,
    draw_sweep,
)
from uqengine.report.plots.images import plot_descriptor, plot_scan_and_sample, plot_slice
from uqengine.report.plots.lab_tests import draw_tests
from uqengine.report.plots.layers import draw_layers
from uqengine.report.plots.solids import draw_solids
from uqengine.report.tables.base import chief_loads, chief_quantities
from uqengine.report.wording import case_words
from uqengine.statistics.finished import is_done
from uqengine.store.roles import CALIBRATION, DESIGN, DESIGNED, LAYERS, SAMPLES, SCANS
from uqengine.studies.budget.total import answer_of, budget
from uqengine.studies.diagnostics.symmetry import has_triangle, lacks_cubic_symmetry
from uqengine.studies.findings import Findings
from uqengine.studies.lab_tests.comparison import predicted_bands, ratios, specimen_of, stored_tests
from uqengine.studies.lab_tests.tables import StoredTest
from uqengine.studies.prediction.distribution import corrected_baseline, corrected_values, with_corrected_curves
from uqengine.studies.prediction.layers import layer_results
from uqengine.variables import FINAL_STRESS, MODULUS, PEAK
from uqengine.voxels.boundary import SCAN_MARK
from uqengine.voxels.grid import AXES

_MOST_IMAGES = 3
_LEAST_FOR_A_HISTOGRAM = 30


class Picture(NamedTuple):
    caption: str
    png: str
    """In base 64."""


class Gallery:
    """A study's figures. For a sweep, they show its middle point, except for the plots of the sweep itself."""

    def __init__(self, findings: Findings) -> None:
        self._findings, self._unit = findings, findings.settings.unit
        self._point = {dim: findings.results.sizes[dim] // 2 for dim in findings.swept}
        self._groups = {name: self._at_point(group) for name, group in findings.groups.items()}
        corrected = {name: findings.once(corrected_baseline, name) for name in findings.baselines}
        corrected[SAMPLES] = findings.once(corrected_values)
        self._baselines = {
            name: with_corrected_curves(
                self._groups[name], self._at_point(findings.headline_of(name)), self._at_point(own)
            )
            for name, own in corrected.items()
        }
        self._results, self._values = self._baselines.pop(SAMPLES), self._at_point(corrected.pop(SAMPLES))
        self._marks = {findings.name_of(name): self._at_point(own) for name, own in corrected.items()}
        self._loads = chief_loads(findings.values["load"].values.tolist()) if "load" in findings.values.coords else []

    def _at_point(self, results: xr.Dataset) -> xr.Dataset:
        return results.isel(self._point, missing_dims="ignore")

    @property
    def point(self) -> str:
        return ", ".join(f"{dim} = {self._results[dim].item():g}" for dim in self._point)

    def opening(self) -> list[Picture]:
        return [*map(_drawn, (*self._tests(), *self._layers(), *self._solids(), *self._budget()))]

    def folded(self) -> dict[str, list[Picture]]:
        """The histories of the optimiser, which few readers need. A calibration's loss is shown with its samples."""
        figures = {
            "Calibration history": itertools.islice(self._history(CALIBRATION), 1, None),
            "Optimisation history": self._history(DESIGN),
        }
        return {title: pictures for title, wanted in figures.items() if (pictures := [*map(_drawn, wanted)])}

    def _tests(self) -> Iterator[Figure]:
        findings, alike = self._findings, dict[str, list[StoredTest]]()
        for test in stored_tests(findings):
            alike.setdefault(test.specimen, []).append(test)
        for group, tests in alike.items():
            if not (compared := [ratio for ratio in findings.once(ratios) if ratio.observations[0].specimen == group]):
                continue
            ratio = next((ratio for ratio in compared if ratio.observations[0].quantity == PEAK), compared[0])
            curve = [own.curve for own in declarations_in(findings.groups[group]) if own.curve][-1]
            specimen, bands = specimen_of(findings, tests[0]), predicted_bands(findings, ratio)
            strain, stress = (specimen[name].values.ravel() for name in (curve.strain, curve.stress))
            caption = (
                f"The measured curves in {ratio.where}, drawn over the simulated specimen with its 95 % confidence "
                "interval."
            )
            if any(test.crosshead for test in tests):
                caption += " The machine's compliance has been removed, so the elastic slopes agree by construction."
            if np.isfinite(stress).all():
                yield Figure(caption, partial(draw_tests, tests, strain, stress, bands, self._unit))

    def _layers(self) -> Iterator[Figure]:
        findings = self._findings
        if LAYERS not in findings.groups or not findings.has_results:
            return
        layers, stack = (self._at_point(own) for own in (findings.once(layer_results), answer_of(findings)))
        caption = "Each layer alone (points) and their stack (dashed), with 95 % confidence intervals."
        for name in (name for name in chief_quantities(findings) if name in layers and "load" in layers[name].dims):
            yield Figure(caption, partial(draw_layers, layers[name].sel(load=self._loads), stack[name], self._unit))

    def _solids(self) -> Iterator[Figure]:
        found = {"scan": self._images(SCANS), "sample": self._images(SAMPLES)}
        images = {title: own[0] for title, own in found.items() if own}
        if "sample" in images and images["sample"].ndim == 3:
            caption = (
                f"{'The first scan, and a' if 'scan' in images else 'A'} random sample of the model "
                f"({self._findings.box})."
            )
            yield Figure(caption, partial(draw_solids, images))

    def _budget(self) -> Iterator[Figure]:
        findings, ranges = self._findings, {}
        for name in chief_quantities(findings)[:2]:
            values = first_case(findings.once(budget)[name].isel(self._point))
            values = values / values.sel(statistic="estimate", drop=True).where(lambda estimate: estimate != 0)
            if values.sel(statistic="lower").count():
                ranges[f"{words_for(name, findings.results)} {case_words(values)}"] = values
        if ranges:
            caption = (
                "The error budget. Each bar is the 95 % confidence interval of the mean if only that source of error "
                "is counted. The table of the error budget explains the sources."
            )
            yield Figure(caption, partial(draw_budget, ranges))

    def sections(self) -> dict[str, list[Picture]]:
        figures = {
            "Parameter sweep": self._sweep(),
            "Response": itertools.chain(self._response(), self._of_analyses()),
            "Anisotropy": self._directions(),
            "Microstructure": itertools.chain(self._material(), itertools.islice(self._history(CALIBRATION), 1)),
        }
        return {title: pictures for title, wanted in figures.items() if (pictures := [*map(_drawn, wanted)])}

    def _of_analyses(self) -> Iterator[Figure]:
        stored = (name for name in self._values if name in self._results)
        corrected = {name: self._values[name] for name in stored if self._values[name].dims == self._results[name].dims}
        for analysis in self._findings.analyses:
            yield from analysis.figures(self._results.assign(corrected), self._unit)
        for name, field in self._results.data_vars.items():
            if "x" in field.dims and (row := meaning_of(field)).is_own:
                done = is_done(self._results, str(name))
                for place in np.argwhere(done.values)[:1]:
                    own = field.isel(dict(zip(done.dims, place, strict=True)))
                    own = own.isel({dim: 0 for dim in own.dims if dim not in AXES})
                    yield Figure(f"Sample {place[0]}: {row.long_name}.", partial(plot_slice, own, "y"))

    def _sweep(self) -> Iterator[Figure]:
        findings = self._findings
        varied = [dim for dim in self._point if findings.results.sizes[dim] > 1]
        values = findings.once(corrected_values).isel({dim: self._point[dim] for dim in varied[2:]})
        held = "".join(f", at {dim} = {values[dim].item():g}" for dim in varied[2:])
        whole = not any(tally.failed or tally.not_run for tally in findings.tallies)
        gaps = "" if whole else ", but some solves are missing (see n in the table of raw samples)"
        for name in (name for name in chief_quantities(findings) if varied):
            for own in self._by_load(values[name], self._loads):
                own = own.isel({dim: 0 for dim in own.dims if dim not in ("sample", *self._point)})
                if own.count():
                    load = f" under load {own['load'].item()}" if "load" in own.coords else ""
                    caption = f"The mean{load}{held}. Every point uses the same random seeds{gaps}."
                    yield Figure(caption, partial(draw_sweep, own, self._unit))

    @staticmethod
    def _by_load(values: xr.DataArray, loads: Sequence[str]) -> list[xr.DataArray]:
        return [values.sel(load=load) for load in loads] if "load" in values.dims else [values]

    def _response(self) -> Iterator[Figure]:
        values = self._values
        if FINAL_STRESS in values and values[FINAL_STRESS].count() and not self._findings.study.is_elastic:
            chosen, (designed, scans) = self._results.sel(load=self._loads), map(self._baselines.get, (DESIGNED, SCANS))
            plot = partial(plot_curves, chosen, unit=self._unit, designed=designed, scans=scans)
            caption = (
                "The mean stress–strain curve, with the same corrections as the predicted mean. The band is ± one "
                "standard deviation of the samples."
            )
            yield Figure(caption, partial(plot, "stress"))
            yield Figure(
                "The tangent modulus, which is the slope of the stress–strain curve.", partial(plot, "tangent_modulus")
            )
        for name in (str(name) for name in values if name != FINAL_STRESS):
            loads, words = self._loads[:1] + self._loads[1:][-1:] * (name == MODULUS), words_for(name, self._results)
            for own in self._by_load(values[name], loads):
                caption = f"Scatter from sample to sample: {words}."
                if own.ndim == 2 and self._findings.meaning(name).is_own and own.count():
                    yield Figure(
                        f"The mean {words}, with a band of ± one standard deviation.", partial(draw_profile, own)
                    )
                elif (count := int((own := first_case(own)).count())) >= _LEAST_FOR_A_HISTOGRAM:
                    yield Figure(
                        caption, partial(_histogram, own, self._marks, self._findings.settings.moments, self._unit)
                    )
                elif count:
                    caption += " Each dot is one sample, and its height has no meaning."
                    yield Figure(caption, partial(draw_points, own, self._marks, self._unit))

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
            yield Figure(f"The modulus by direction in the plane {where}.{assumed}", plot, "polar")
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
                caption = (
                    f"The autocovariance of the {part}, against the distance between two points. If the model "
                    "reproduces the geometry, the two curves agree."
                )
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
            yield Figure(
                f"The convergence of the {group}: the loss at each iteration, averaged over its batch of samples.",
                partial(plot_convergence, history),
            )
            yield Figure(
                "The batch size, which grows as the gradient becomes small compared with its sampling error.",
                partial(plot_convergence, history, "batch_size"),
            )
            names = [str(name) for name in history if "iteration" in history[name].dims]
            for name in sorted(set(names) - {"loss", "increment", "gradient_norm", "batch_size"}):
                if history[name].max() > history[name].min():
                    yield Figure(f"The value of {name} after each iteration.", partial(plot_convergence, history, name))


def _histogram(values: xr.DataArray, marks: Mapping[str, xr.Dataset], moments: int, unit: str, ax: Any) -> None:
    try:
        draw_histogram(values, marks, moments, unit, ax)
    except InputError:  # Equal values have no density.
        draw_histogram(values, marks, None, unit, ax)


def _drawn(wanted: Figure) -> Picture:
    figure, buffer = matplotlib.figure.Figure(figsize=(4.8, 3.7), dpi=130, layout="constrained"), io.BytesIO()
    wanted.draw(ax=figure.add_subplot(projection=wanted.projection))
    FigureCanvasAgg(figure).print_png(buffer)  # type: ignore[no-untyped-call]  # `savefig` would draw it twice.
    return Picture(wanted.caption, base64.b64encode(buffer.getvalue()).decode())
