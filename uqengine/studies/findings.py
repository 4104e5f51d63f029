"""What a store has to say, read once for its warnings, the terminal and the page."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from uqengine.statistics.checks import discretization_error
from uqengine.statistics.finished import LIMITS, case_name, headline, is_complete, swept_dims
from uqengine.statistics.summary import summarized
from uqengine.store.schema import CALIBRATION, COARSE, COARSER, DESIGN, DESIGNED, DEVICES, FINER, SAMPLES, SCANS, Status
from uqengine.studies.roles import BUDGET_NAMES
from uqengine.studies.settings import Reporting
from uqengine.variables import FRACTION, Task, tasks_in
from uqengine.voxels.grid import AXES
from uqengine.voxels.lengths import in_words

GROUP_NAMES = {
    SAMPLES: "sample",
    DESIGNED: "as designed",
    SCANS: "scans",
    COARSER: "coarser grid",
    FINER: "finer grid",
    COARSE: "coarse sample",
    **BUDGET_NAMES,
}
Found = TypeVar("Found")
_MOVED_BY = {"design": "optimised", "calibration": "fitted", "volume_fraction": "same density"}
RANDOM_STRUCTURES = ("particles", "cracks")


def sentence(message: str) -> str:
    return f"{message[0].upper()}{message[1:]}."


class Tally(NamedTuple):
    group: str
    task: Task
    done: int
    failed: int
    not_run: int
    devices: str

    @property
    def what(self) -> str:
        return self.task.results + (f" ({GROUP_NAMES[self.group]})" if self.group != SAMPLES else "")

    def __str__(self) -> str:
        where = self.devices and f" on {self.devices}"
        total = self.done + self.failed + self.not_run
        return f"{self.done} of {total} {self.what} done{where}, {self.failed} failed, {self.not_run} not run"


class Findings:
    def __init__(self, groups: Mapping[str, xr.Dataset]) -> None:
        self.groups, self.results, self._found = dict(groups), groups[SAMPLES], dict[Any, Any]()
        self.study: dict[str, Any] = json.loads(self.results.attrs["study"])
        """As plain data: its scans and functions may be long gone."""
        self.settings = Reporting(**self.study.get("report", {}))
        self.swept = swept_dims(self.results)
        self.model: dict[str, Any] | None = json.loads(self.results.attrs.get("model", "null"))
        self.variation: dict[str, Any] = json.loads(self.results.attrs.get("variation", "{}"))

        if DESIGNED in groups and "baseline" not in groups[DESIGNED].attrs:
            moved = next((words for key, words in _MOVED_BY.items() if self.study.get(key)), None)
            self.groups[DESIGNED] = groups[DESIGNED].assign_attrs(
                baseline=f"{moved}, without roughness" if moved else "as designed"
            )

    def once(self, finding: Callable[["Findings"], Found]) -> Found:
        """For what the warnings, the tables and the figures all need."""
        if finding not in self._found:
            self._found[finding] = finding(self)
        return self._found[finding]  # type: ignore[no-any-return]

    def shape_of(self, group: str) -> list[int]:
        own = self.groups[group]
        return [own.sizes[axis] for axis in AXES if axis in own.dims] if group == SCANS else list(self.study["shape"])

    def name_of(self, group: str) -> str:
        return str(self.groups[group].attrs.get("baseline", GROUP_NAMES[group]))

    @property
    def cells(self) -> int:
        """In one sample; 0 if its structure has none."""
        structure = self.study["model"].get("structure") or {}
        return int(np.prod(structure["cells"] or 1)) if "cells" in structure else 0

    @property
    def box(self) -> str:
        """What one sample stands for, in words."""
        size = self.results.attrs.get("box_size")
        what = {0: "one box", 1: "one cell"}.get(self.cells, f"{self.cells} cells")
        return f"{what}, {in_words(size)} across" if size else what if self.cells else "one box of the samples' size"

    def headline_of(self, group: str) -> xr.Dataset:
        if group not in self._found:
            self._found[group] = headline(self.groups[group])
        return self._found[group]  # type: ignore[no-any-return]

    @property
    def values(self) -> xr.Dataset:
        return self.headline_of(SAMPLES)

    @cached_property
    def summary(self) -> xr.Dataset:
        coarse = self.headline_of(COARSE) if COARSE in self.groups else None
        return summarized(self.values, coarse, quantiles=(0.05, 0.5, 0.95))

    @cached_property
    def baselines(self) -> dict[str, xr.Dataset]:
        """Without noise a uniform structure is one phase, and a random one is one draw: neither is a design."""
        has_none = self.structure_kind in ("uniform", *RANDOM_STRUCTURES) and not self.study.get("drawing")
        names = [SCANS] if has_none else [DESIGNED, SCANS]
        return {name: self.headline_of(name) for name in names if name in self.groups}

    @property
    def solved_groups(self) -> dict[str, xr.Dataset]:
        return {name: self.groups[name] for name in GROUP_NAMES if name in self.groups}

    @property
    def scans_compare(self) -> bool:
        """A sweep or a design moves the model away from its scans on purpose."""
        return SCANS in self.groups and not self.study.get("sweep") and not self.study.get("design")

    @property
    def boundaries(self) -> str:
        """In words. A store from before there was a choice is periodic."""
        groups = {"samples": self.results} | ({"scans": self.groups[SCANS]} if SCANS in self.groups else {})
        return " ".join(
            f"Boundary of the {name}: {own.attrs.get('boundary', 'periodic')}." for name, own in groups.items()
        )

    @property
    def structure_kind(self) -> str:
        return str((self.study["model"].get("structure") or {}).get("kind"))

    @cached_property
    def grid_error(self) -> xr.Dataset | None:
        if FINER not in self.groups:
            return None
        return discretization_error(
            self.results, self.groups[COARSER], self.groups[FINER], coarse=self.groups.get(COARSE)
        )

    @property
    def has_results(self) -> bool:
        return any(self.values[name].notnull().any() for name in self.values if name != FRACTION)

    @property
    def is_elastic(self) -> bool:
        return all(material["kind"] in ("elastic", "void") for material in self.study["materials"].values())

    def is_own(self, name: str) -> bool:
        return name in self.study.get("quantities", ())

    def fair_values(self, name: str) -> xr.DataArray:
        """Without the yield strengths of a load under which some samples never yield."""
        return (
            self.values[name].where(is_complete(self.values, name))
            if name in LIMITS and not self.is_own(name)
            else self.values[name]
        )

    @cached_property
    def _flags(self) -> dict[tuple[str, Task], xr.DataArray]:
        groups = self.solved_groups.items()
        return {(name, task): group[task.status].compute() for name, group in groups for task in tasks_in(group)}

    @cached_property
    def tallies(self) -> list[Tally]:
        """Of the samples' solves, and of whatever else is not all done."""
        found = []
        for (group, task), status in self._flags.items():
            done, not_run = (int((status == flag).sum()) for flag in (Status.DONE, Status.NOT_RUN))
            if done < status.size or (group == SAMPLES and task is not Task.PHASE):
                used = " and ".join(DEVICES[code] for code in np.unique(self.groups[group][task.device]) if code)
                found.append(Tally(group, task, done, status.size - done - not_run, not_run, used))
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
        for (group, task), status in self._flags.items():
            failed = np.argwhere(status.values > Status.DONE)
            reasons = self.groups[group][task.failure].values if len(failed) else np.empty(0)
            for index in map(tuple, failed):
                case = case_name(status[index])
                part = (
                    f"load {case}"
                    if task is Task.LOAD
                    else ", ".join(filter(None, [task.name.lower().replace("_", " "), case]))
                )
                yield f"{GROUP_NAMES[group]} {index[0]}, {part}", str(reasons[index])
