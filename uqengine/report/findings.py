"""What a store has to say, read once for the terminal and for the page."""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uqengine.statistics.checks import discretization_error
from uqengine.statistics.finished import all_yielded, case_name, headline, swept_dims
from uqengine.statistics.summary import summarized
from uqengine.store.schema import CALIBRATION, COARSE, COARSER, DESIGN, DESIGNED, DEVICES, FINER, SAMPLES, SCANS, Status
from uqengine.studies.doubts import doubts, stored_study
from uqengine.studies.settings import Reporting

GROUP_NAMES = {
    SAMPLES: "sample",
    DESIGNED: "as designed",
    SCANS: "scans",
    COARSER: "coarser grid",
    FINER: "finer grid",
    COARSE: "coarse sample",
}
RANDOM_STRUCTURES = ("particles", "cracks")
_TASKS = {"": "load paths", "stiffness_": "stiffnesses", "phase_": "images"}


class Tally(NamedTuple):
    what: str
    done: int
    failed: int
    not_run: int
    devices: str

    def __str__(self) -> str:
        where = self.devices and f" on {self.devices}"
        total = self.done + self.failed + self.not_run
        return f"{self.done} of {total} {self.what} done{where}, {self.failed} failed, {self.not_run} not run"


class Findings:
    def __init__(self, groups: Mapping[str, xr.Dataset]) -> None:
        self.groups, self.results, self.study = groups, groups[SAMPLES], stored_study(groups)
        self.settings = Reporting(**self.study.get("report", {}))
        self.swept = swept_dims(self.results)
        self.model: dict[str, Any] | None = json.loads(self.results.attrs.get("model", "null"))
        self.variation: dict[str, Any] = json.loads(self.results.attrs.get("variation", "{}"))

    @cached_property
    def values(self) -> xr.Dataset:
        return headline(self.results)

    @cached_property
    def summary(self) -> xr.Dataset:
        coarse = headline(self.groups[COARSE]) if COARSE in self.groups else None
        return summarized(self.values, coarse, quantiles=(0.05, 0.5, 0.95))

    @cached_property
    def baselines(self) -> dict[str, xr.Dataset]:
        """Without noise a uniform structure is one phase, and a random one is one draw: neither is a design."""
        unlike = self.structure_kind in ("uniform", *RANDOM_STRUCTURES)
        return {name: headline(self.groups[name]) for name in (DESIGNED, SCANS)[unlike:] if name in self.groups}

    @property
    def structure_kind(self) -> str:
        return str(self.study["model"].get("structure", {}).get("kind"))

    @cached_property
    def grid_error(self) -> xr.Dataset | None:
        if FINER not in self.groups:
            return None
        return discretization_error(
            self.results, self.groups[COARSER], self.groups[FINER], coarse=self.groups.get(COARSE)
        )

    @property
    def has_results(self) -> bool:
        return any(self.values[name].notnull().any() for name in self.values if name != "volume_fraction")

    @property
    def is_elastic(self) -> bool:
        return all(material["kind"] == "elastic" for material in self.study["materials"].values())

    def fair_values(self, name: str) -> xr.DataArray:
        """Without the yield strengths of a load under which some samples never yield."""
        return self.values[name].where(all_yielded(self.values)) if name == "yield_strength" else self.values[name]

    def _flags(self, *groups: str) -> Iterator[tuple[str, str, xr.DataArray]]:
        for group in (group for group in groups if group in self.groups):
            for prefix in (prefix for prefix in _TASKS if f"{prefix}status" in self.groups[group]):
                yield group, prefix, self.groups[group][f"{prefix}status"].compute()

    @cached_property
    def tallies(self) -> list[Tally]:
        """Of the samples' solves, and of whatever else is not all done."""
        found = []
        for group, prefix, status in self._flags(*GROUP_NAMES):
            done, not_run = (int((status == flag).sum()) for flag in (Status.DONE, Status.NOT_RUN))
            if done < status.size or (group == SAMPLES and prefix != "phase_"):
                used = " and ".join(DEVICES[code] for code in np.unique(self.groups[group][f"{prefix}device"]) if code)
                what = _TASKS[prefix] + (group and f" ({GROUP_NAMES[group]})")
                found.append(Tally(what, done, status.size - done - not_run, not_run, used))
        return found

    @property
    def stopped_by(self) -> dict[str, str]:
        """Why the calibration or the design failed, if it did."""
        stages = {name: self.groups[name].attrs.get("failure") for name in (CALIBRATION, DESIGN) if name in self.groups}
        return {name: reason for name, reason in stages.items() if reason}

    @property
    def failure_count(self) -> int:
        return sum(tally.failed for tally in self.tallies) + len(self.stopped_by)

    def failures(self) -> Iterator[tuple[str, str]]:
        """What failed, and why."""
        yield from self.stopped_by.items()
        for group, prefix, status in self._flags(*GROUP_NAMES):
            failed = np.argwhere(status.values > Status.DONE)
            reasons = self.groups[group][f"{prefix}failure"].values if len(failed) else np.empty(0)
            for index in map(tuple, failed):
                case = case_name(status[index])
                part = f"load {case}" if not prefix else ", ".join(filter(None, [prefix.rstrip("_"), case]))
                yield f"{GROUP_NAMES[group]} {index[0]}, {part}", str(reasons[index])

    @cached_property
    def warnings(self) -> list[str]:
        found = doubts(self.groups)
        if self.stopped_by:
            found += [f"The study stopped before its samples: {reason}." for reason in self.stopped_by.values()]
        elif self.failure_count:
            found.append(f"{self.failure_count} results failed. They are left out of every mean, which may bias it.")
        if any(tally.failed and GROUP_NAMES[COARSE] in tally.what for tally in self.tallies):
            found.append("Where a fine sample's coarse twin failed, that load's mean rests on the fine samples alone.")
        if "disconnected" in self.results and (broken := int((self.results["disconnected"] == 1).sum())):
            found.append(
                f"In {broken} of {int(self.results['disconnected'].count())} images the solid has no load path along "
                "some axis, so the void's modulus sets their stiffness there. They count in every mean."
            )
        if "yield_strength" in self.values and not self.is_elastic and not all_yielded(self.values).all():
            found.append(
                "A yield strength is missing: some curves end before the 0.2 % offset, or pass it in too long a step. "
                "Raise the strain, or take more steps."
            )
        return found
