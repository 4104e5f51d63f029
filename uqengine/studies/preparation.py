"""What comes before the samples: the calibration, and then the design. Both resume from the store."""

import json
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import xarray as xr

from uqengine.calibration.fitting import COVARIANCE, Fitting
from uqengine.cluster.local import Pool
from uqengine.design.search import Designing, Optimum
from uqengine.errors import RunError
from uqengine.microstructure.parameters import with_parameters
from uqengine.microstructure.population import Population, Spread, estimated_variation, steps_of
from uqengine.optimisation.checkpoint import Checkpoint
from uqengine.store.roles import CALIBRATION, DESIGN, INTERVALS
from uqengine.store.writer import StoreWriter
from uqengine.studies.planning.plan import Plan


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
            model = with_parameters(population.model, json.loads(stored["parameters"]))
            variation = {name: Spread(**spread) for name, spread in json.loads(stored["variation"]).items()}
            steps = tuple(json.loads(stored.get("fit_steps", "[]")))
            return replace(population, model=model, variation=variation, fit_steps=steps)
        self.writer.set_attributes(
            {
                "model": population.model.model_dump_json(),
                "parameters": json.dumps(population.model.parameters),
                "variation": json.dumps({name: vars(spread) for name, spread in population.variation.items()}),
                "fit_steps": json.dumps(population.fit_steps),
            }
        )
        return population

    def _checkpoints(self, group: str, problems: Sequence[Fitting | Designing]) -> list[Checkpoint]:
        stored = self.writer.attributes(group).get("trails")
        return [Checkpoint.from_json(text) for text in stored] if stored else [problem.start for problem in problems]

    def _calibrated(self, population: Population, fittings: Sequence[Fitting]) -> Population:
        checkpoints = self._checkpoints(CALIBRATION, fittings)

        def record(failure: str = "") -> None:
            self.on_iteration("calibrating", sum(len(checkpoint.rows) for checkpoint in checkpoints))
            state = {
                "trails": [checkpoint.to_json() for checkpoint in checkpoints],
                "converged": all(t.finished for t in checkpoints),
            }
            if checkpoints[0].rows:
                self.writer.write_group(
                    CALIBRATION,
                    _by_scan([checkpoint.history() for checkpoint in checkpoints]),
                    state | {"failure": failure},
                )

        record()
        fits = []
        for number, fitting in enumerate(fittings):
            for checkpoint in fitting.advance(self.pool, self.device, checkpoints[number], self.stop):
                checkpoints[number] = checkpoint
                record()
            fits.append(fitting.result(checkpoints[number]))
            if not fits[-1].converged:
                failure = fits[-1].history.attrs["failure"]
                if len(fittings) > 1:
                    failure = f"scan {number + 1}: {failure}"
                record(failure)
                raise RunError(failure)
        self.writer.write_group(INTERVALS, _by_scan([fit.intervals for fit in fits]), {})
        free = fittings[0].coordinates.free
        if len(fits) == 1:
            steps = steps_of(free, np.array(checkpoints[0].notes.get(COVARIANCE, [[np.nan]]), float))
            return replace(population, model=fits[0].model, fit_steps=steps)
        steps = steps_of(free, np.atleast_2d(np.cov([own.last.theta for own in checkpoints], rowvar=False)) / len(fits))
        standard_errors = [{name: own.notes[name] for name in free} for own in checkpoints]
        model, variation = estimated_variation([fit.model for fit in fits], standard_errors, self.plan.predictive)
        varying = {name: spread for name, spread in variation.items() if name not in population.sweep}
        return replace(population, model=model, variation={**population.variation, **varying}, fit_steps=steps)

    def _designed(self, population: Population, problem: Designing) -> Population:
        def recorded(checkpoint: Checkpoint, failure: str = "") -> Optimum:
            self.on_iteration("designing", len(checkpoint.rows))
            optimum = problem.result(checkpoint)
            found = {name: optimum.model.parameters[name] for name in problem.design.free}
            state = {"trails": [checkpoint.to_json()], "converged": optimum.converged, "optimum": found}
            if checkpoint.rows:
                self.writer.write_group(DESIGN, optimum.history.merge(optimum.check), state | {"failure": failure})
            return optimum

        (start,) = self._checkpoints(DESIGN, [problem])
        for checkpoint in chain([start], problem.advance(self.pool, self.device, start, self.stop)):
            optimum = recorded(checkpoint)
        if not optimum.converged:
            recorded(checkpoint, failure := optimum.history.attrs["failure"])
            raise RunError(failure)
        steps = (
            {name: step for name, step in own.items() if name not in problem.design.free}
            for own in population.fit_steps
        )
        return replace(population, model=optimum.model, fit_steps=tuple(steps))
