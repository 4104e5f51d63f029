"""A store's contents in words."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from uqengine.cli import display
from uqengine.statistics.summary import summarize
from uqengine.store.schema import DEVICES, Status

_PREFIXES = {"": "load paths", "stiffness_": "stiffnesses", "phase_": "images"}
_BASELINES = {"designed": "as designed", "scans": "scans"}
_MOST_REASONS = 10


def _headline(results: xr.Dataset) -> xr.Dataset:
    """One number a sample and load: the curves' last stress, and the diagonal of the stiffness."""
    results = results.drop_dims("x", errors="ignore")
    if "step" in results.dims:
        stress = results["stress"].compute()
        last = (stress.count("step") - 1).clip(0)
        results = results.assign(final_stress=stress.isel(step=last).drop_vars("step")).drop_dims("step")
    if "stiffness" in results:
        diagonal = {f"stiffness_{i}": results["stiffness"].sel(i=i, j=i, drop=True) for i in results["i"].values}
        results = results.assign(diagonal).drop_dims(["i", "j"])
    return summarize(results)


def _rows(summaries: Mapping[str, xr.Dataset], skipped: set[str]) -> Iterator[list[str]]:
    ours = summaries[""]
    names = [name for name in ours.data_vars if "statistic" in ours[name].dims and name not in skipped]
    for name in sorted(names, key=lambda name: (name != "volume_fraction", name != "young_modulus", str(name))):
        dim = next((dim for dim in ("load", "label") if dim in ours[name].dims), None)
        for case in ours[dim].values if dim else [None]:
            chosen = {dim: case} if dim else {}
            mean, deviation, lower, upper, count = ours[name].sel(chosen).values
            interval = f"{display.number(lower)} to {display.number(upper)}" if count > 1 else "-"
            others = [summaries[group] for group in _BASELINES if group in summaries]
            beside = [display.number(other[name].sel(chosen).values[0]) if name in other else "-" for other in others]
            yield [
                str(name),
                str(case) if dim else "",
                display.number(mean),
                display.number(deviation, 3),
                interval,
                f"{count:.0f}",
                *beside,
            ]


def summary(groups: Mapping[str, xr.Dataset], parameters: set[str]) -> None:
    summaries = {group: _headline(groups[group]) for group in ("", *_BASELINES) if group in groups}
    beside = [title for group, title in _BASELINES.items() if group in groups]
    display.table(
        ["quantity", "", "mean", "deviation", "95 % interval", "n", *beside],
        _rows(summaries, parameters),
        text_columns=2,
    )
    ours = summaries[""]
    if "yield_strength" in ours and (ours["yield_strength"].isnull() & ours["final_stress"].notnull())[0].any():
        display.say("A yield strength is missing, since not every sample reached the 0.2 % offset; raise the strain.")


def outcomes(groups: Mapping[str, xr.Dataset]) -> int:
    """Says what is done, on which devices, and what failed and why. Returns the number of failures."""
    failures: list[str] = []
    for group in (group for group in ("", *_BASELINES) if group in groups):
        for prefix, what in _PREFIXES.items():
            if f"{prefix}status" not in groups[group]:
                continue
            status = groups[group][f"{prefix}status"].compute()
            failed = np.argwhere(status.values > Status.DONE)
            if not group and (prefix != "phase_" or (status != Status.DONE).any()):
                used = Counter(groups[group][f"{prefix}device"].values.ravel().tolist())
                where = " and ".join(DEVICES[code] for code in sorted(used) if code)
                counts = f"{int((status == Status.DONE).sum())} of {status.size} {what} done{where and ' on '}{where}"
                display.say(f"{counts}, {len(failed)} failed, {int((status == Status.NOT_RUN).sum())} not run")
            reasons = groups[group][f"{prefix}failure"].values if len(failed) else np.empty(0)
            for index in failed:
                part = f"load {status['load'].values[index[1]]}" if len(index) > 1 else prefix.rstrip("_")
                failures.append(f"{_BASELINES.get(group, 'sample')} {index[0]}, {part}: {reasons[tuple(index)]}")
    for failure in failures[:_MOST_REASONS]:
        display.say(f"failed: {failure}")
    if len(failures) > _MOST_REASONS:
        display.say(f"and {len(failures) - _MOST_REASONS} more: see the variable `failure`")
    if failures:
        display.say("Failed results are left out of every mean, which may bias it.")
    return len(failures)
