"""What comes before the samples: the calibration, and then the design. Both resume from the store."""

import json
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import xarray as xr

from uqengine.calibration.design import Designing, Optimum
from uqengine.calibration.fitting import Fitting
from uqengine.calibration.trail import Trail
from uqengine.cluster.local import Pool
from uqengine.errors import RunError
from uqengine.microstructure.population import Population, Spread, estimated_variation
from uqengine.store.schema import CALIBRATION, DESIGN, INTERVALS
from uqengine.store.writer import StoreWriter
from uqengine.studies.plan import Plan


def _by_scan(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Several fits get the dimension `scan`, numbered as the samples of the group of scans."""
    if len(parts) == 1:
        return parts[0].drop_attrs(deep=False)
    begun = [part.astype(float).assign_coords(scan=number) for number, part in enumerate(parts) if part.data_vars]
    return xr.concat(begun, "scan", join="outer").drop_attrs(deep=False)


@dataclass(frozen=True)
class Preparation:
    plan: Plan
    pool: Pool
    device: str
    writer: StoreWriter
    stop: threading.Event
    on_iteration: Callable[[str, int], object]
    """Is told the stage and its iterations so far, before anything is written."""

    def population(self) -> Population:
        population = self.plan.population
        if self.plan.fittings:
            population = self._calibrated(population, self.plan.fittings)
        if self.plan.study.design:
            population = self._designed(population, self.plan.designing(population))
        return self._settled(population)

    def _settled(self, population: Population) -> Population:
        """What a store's first samples were drawn from stands, whatever another machine or version would find."""
        if "parameters" in (stored := self.writer.attributes("")):
            model = population.model._with_parameters(json.loads(stored["parameters"]))
            variation = {name: Spread(**spread) for name, spread in json.loads(stored["variation"]).items()}
            return replace(population, model=model, variation=variation)
        self.writer.set_attributes(
            {
                "model": population.model.model_dump_json(),
                "parameters": json.dumps(population.model.parameters),
                "variation": json.dumps({name: vars(spread) for name, spread in population.variation.items()}),
            }
        )
        return population

    def _trails(self, group: str, problems: Sequence[Fitting | Designing]) -> list[Trail]:
        stored = self.writer.attributes(group).get("trails")
        return [Trail.from_json(text) for text in stored] if stored else [problem.start for problem in problems]

    def _calibrated(self, population: Population, fittings: Sequence[Fitting]) -> Population:
        trails = self._trails(CALIBRATION, fittings)

        def record(failure: str = "") -> None:
            self.on_iteration("calibrating", sum(len(trail.rows) for trail in trails))
            state = {"trails": [trail.to_json() for trail in trails], "converged": all(t.finished for t in trails)}
            if trails[0].rows:
                self.writer.write_group(
                    CALIBRATION, _by_scan([trail.history() for trail in trails]), state | {"failure": failure}
                )

        record()
        fits = []
        for number, fitting in enumerate(fittings):
            for trail in fitting.advance(self.pool, self.device, trails[number], self.stop):
                trails[number] = trail
                record()
            fits.append(fitting.result(trails[number]))
            if not fits[-1].converged:
                record(failure := f"scan {number + 1}: " * (len(fittings) > 1) + fits[-1].history.attrs["failure"])
                raise RunError(failure)
        self.writer.write_group(INTERVALS, _by_scan([fit.intervals for fit in fits]), {})
        if len(fits) == 1:
            return replace(population, model=fits[0].model)
        model, variation = estimated_variation(
            [fit.model for fit in fits], [trail.notes for trail in trails], self.plan.predictive
        )
        varying = {name: spread for name, spread in variation.items() if name not in population.sweep}
        return replace(population, model=model, variation={**population.variation, **varying})

    def _designed(self, population: Population, problem: Designing) -> Population:
        def recorded(trail: Trail, failure: str = "") -> Optimum:
            self.on_iteration("designing", len(trail.rows))
            optimum = problem.result(trail)
            found = {name: optimum.model.parameters[name] for name in problem.design.free}
            state = {"trails": [trail.to_json()], "converged": optimum.converged, "optimum": found}
            if trail.rows:
                self.writer.write_group(DESIGN, optimum.history.merge(optimum.check), state | {"failure": failure})
            return optimum

        (start,) = self._trails(DESIGN, [problem])
        for trail in chain([start], problem.advance(self.pool, self.device, start, self.stop)):
            optimum = recorded(trail)
        if not optimum.converged:
            recorded(trail, failure := optimum.history.attrs["failure"])
            raise RunError(failure)
        return replace(population, model=optimum.model)
