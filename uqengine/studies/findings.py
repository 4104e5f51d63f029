"""A store's results, read once for the warnings, the terminal and the report."""

import json
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from uqengine.analyses.declaration import Declaration, Solved, Status, case_name
from uqengine.analyses.image import IMAGE
from uqengine.analyses.registry import declarations_in, declared
from uqengine.microstructure.population import Spread
from uqengine.statistics.finished import headline, swept_dims
from uqengine.statistics.summary import summarized
from uqengine.store.roles import (
    CALIBRATION,
    COARSE,
    DESIGN,
    DESIGNED,
    GROUPS,
    ROLES,
    SAMPLES,
    SCANS,
    Purpose,
    Role,
)
from uqengine.store.schema import DEVICES
from uqengine.studies.record import RANDOM_STRUCTURES, ModelRecord, StudyRecord
from uqengine.studies.study import leaves_its_scans
from uqengine.variables import FRACTION, Quantity
from uqengine.voxels.grid import AXES
from uqengine.voxels.lengths import in_words

Found = TypeVar("Found")
_MOVED_BY = {"design": "optimised", "calibration": "fitted", "volume_fraction": "same density"}


class Tally(NamedTuple):
    group: str
    analysis: Declaration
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
        self.results, self._found = groups[SAMPLES], dict[Any, Any]()
        # Without the specimens of tests that the study no longer has.
        current = {*ROLES, *GROUPS, *self.results.attrs["groups"]}
        self.groups = groups = {name: group for name, group in groups.items() if name in current}
        self.stack: dict[str, Any] = self.results.attrs.get("stack", {})
        """If the samples are graded along one axis: that `axis`, and the number of `layers`."""
        self.study = StudyRecord(**json.loads(self.results.attrs["study"]), boxes=self.stack.get("boxes", 1))
        self.settings, self.swept = self.study.report, swept_dims(self.results)
        self.model = ModelRecord(**json.loads(self.results.attrs.get("model", "{}")) or dict(self.study.model))
        """As it was sampled, after any calibration and design."""
        self.variation = {
            name: Spread(**spread) for name, spread in json.loads(self.results.attrs.get("variation", "{}")).items()
        }
        self.roles = {name: role for name, own in groups.items() if (role := Role.of(own.attrs))} | {
            SAMPLES: ROLES[SAMPLES]
        }
        """Of the groups that hold solves."""

        if DESIGNED in groups and "baseline" not in groups[DESIGNED].attrs:
            moved = next((words for key, words in _MOVED_BY.items() if getattr(self.study, key)), None)
            self.groups[DESIGNED] = groups[DESIGNED].assign_attrs(
                baseline=f"{moved}, without roughness" if moved else "as designed"
            )

    def once(self, finding: Callable[..., Found], *arguments: Hashable) -> Found:
        """Calls `finding(self, *arguments)`, and keeps the result for the other warnings, tables and figures."""
        if (key := (finding, *arguments)) not in self._found:
            self._found[key] = finding(self, *arguments)
        return self._found[key]  # type: ignore[no-any-return]

    def shape_of(self, group: str) -> list[int]:
        own = self.groups[group]
        scanned = own.attrs.get("shape") or [own.sizes[axis] for axis in AXES if axis in own.dims]
        return list(scanned if group == SCANS else self.study.shape)

    def name_of(self, group: str) -> str:
        return str(self.groups[group].attrs.get("baseline", self.roles[group].description))

    @property
    def box(self) -> str:
        """What one sample represents, in words."""
        if self.stack:
            return f"a stack of {self.study.cells} cells in {self.stack['layers']} layers"
        size = self.results.attrs["box_size"]
        what = {0: "one box", 1: "one cell"}.get(self.study.cells, f"{self.study.cells} cells")
        return (
            f"{what}, {in_words(size)} across" if size else what if self.study.cells else "one box of the samples' size"
        )

    def headline_of(self, group: str, partial: bool = False) -> xr.Dataset:
        if (group, partial) not in self._found:
            self._found[group, partial] = headline(self.groups[group], partial)
        return self._found[group, partial]  # type: ignore[no-any-return]

    def meaning(self, name: str) -> Quantity:
        return declared(name, self.values[name].attrs if name in self.values else {})

    def groups_for(self, purpose: Purpose, source: str = SAMPLES) -> list[str]:
        return sorted(name for name, role in self.roles.items() if (role.source, role.purpose) == (source, purpose))

    @cached_property
    def analyses(self) -> list[Declaration]:
        return declarations_in(self.results)

    @property
    def solved(self) -> Solved:
        return Solved(self.results, self.headline_of(SAMPLES, partial=True), self.study.materials, self.study.loads)

    @property
    def values(self) -> xr.Dataset:
        return self.headline_of(SAMPLES)

    @cached_property
    def summary(self) -> xr.Dataset:
        coarse = self.headline_of(COARSE, partial=True) if COARSE in self.groups else None
        return summarized(self.values, coarse, quantiles=(0.05, 0.5, 0.95))

    @cached_property
    def baselines(self) -> dict[str, xr.Dataset]:
        """The results of the drawing and the scans. A uniform or random structure has no drawing, because without noise
        it is a single phase or just one realisation."""
        has_none = self.study.structure.kind in ("uniform", *RANDOM_STRUCTURES) and not self.study.drawing
        # The scans are solved with the solid as stated, so they cannot stand beside a sweep of it.
        has_other_solid = any(name in self.results.attrs["solid"] for name in self.swept)
        wanted = {DESIGNED: not has_none, SCANS: not has_other_solid}
        return {name: self.headline_of(name) for name in wanted if wanted[name] and name in self.groups}

    @property
    def scans_compare(self) -> bool:
        return SCANS in self.groups and not leaves_its_scans(self.study)

    @property
    def boundaries(self) -> str:
        groups = {"samples": self.results} | ({"scans": self.groups[SCANS]} if SCANS in self.groups else {})
        return " ".join(f"Boundary conditions of the {name}: {own.attrs['boundary']}." for name, own in groups.items())

    @property
    def has_results(self) -> bool:
        return any(self.values[name].notnull().any() for name in self.values if name != FRACTION)

    @cached_property
    def _flags(self) -> dict[tuple[str, Declaration], xr.DataArray]:
        known = list(ROLES)
        names = sorted(self.roles, key=lambda name: known.index(name) if name in known else len(known))
        groups = {name: self.groups[name] for name in names}.items()
        return {(name, own): group[own.status].compute() for name, group in groups for own in declarations_in(group)}

    @cached_property
    def tallies(self) -> list[Tally]:
        """The counts of the samples' solves, and of any other group that is not completely done."""
        found = []
        for (group, analysis), status in self._flags.items():
            done, not_run = (int((status == flag).sum()) for flag in (Status.DONE, Status.NOT_RUN))
            if done < status.size or (group == SAMPLES and analysis is not IMAGE):
                used = " and ".join(DEVICES[code] for code in np.unique(self.groups[group][analysis.device]) if code)
                what = analysis.results + (f" ({self.roles[group].description})" if group != SAMPLES else "")
                found.append(Tally(group, analysis, what, done, status.size - done - not_run, not_run, used))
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
        for (group, analysis), status in self._flags.items():
            failed = np.argwhere(status.values > Status.DONE)
            reasons = self.groups[group][analysis.failure].values if len(failed) else np.empty(0)
            for index in map(tuple, failed):
                case = case_name(status[index])
                name = analysis.prefix.replace("_", " ").strip()
                part = ", ".join(filter(None, [name, case])) if name else f"load {case}"
                yield f"{self.roles[group].description} {index[0]}, {part}", str(reasons[index])
