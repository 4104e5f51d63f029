"""Plots of a scalar result: its histogram, and its mean over a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from uqengine.definition import suggestion
from uqengine.errors import InputError
from uqengine.mechanics.directions import label_of
from uqengine.report.plots.axes import axes_for, axis_label, baseline_name, literal
from uqengine.report.wording import load_words
from uqengine.statistics.entropy import max_entropy
from uqengine.statistics.finished import headline, swept_dims
from uqengine.statistics.summary import statistics
from uqengine.variables import MODULUS


def _values(results: xr.Dataset, quantity: str, load: str | None) -> xr.DataArray:
    if not isinstance(results, xr.Dataset):
        raise InputError("this plot needs a study's results, and the name of a quantity")
    values = headline(results, partial=True)
    if quantity not in values:
        raise InputError(f"there is no quantity {quantity!r}; {suggestion(quantity, map(str, values))}")
    entries = [dim for dim in values[quantity].dims if dim not in ("sample", "load", *swept_dims(results))]
    chosen = values[quantity].isel({dim: -1 if dim == "label" else 0 for dim in entries})
    if "load" not in chosen.coords:
        return chosen
    labels = np.ravel(chosen["load"]).tolist()
    load = labels[0] if load is None else load if isinstance(load, str) else label_of(load)
    if load not in labels:
        raise InputError(f"there is no load {load!r}; {suggestion(load, labels)}")
    return chosen.sel(load=load) if "load" in chosen.dims else chosen


def _label(values: xr.DataArray, unit: str) -> str:
    load = values["load"].item() if "load" in values.coords else ""
    phase = f" of label {values['label'].item()}" if "label" in values.coords else ""
    label = axis_label(values.name, unit, values.attrs) + phase + (load and f", {literal(load_words(load))}")
    return label if load.startswith("[") else label.replace("Young's", "elastic")


def plot_histogram(
    results: xr.Dataset,
    quantity: str = MODULUS,
    *,
    load: str | None = None,
    moments: int | None = None,
    designed: xr.Dataset | None = None,
    scans: xr.Dataset | None = None,
    unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Plots a histogram of a quantity over the finished samples, scaled as a probability density.

    Args:
        results: A study's results, at one point of any sweep.
        quantity: A result that is one number for each sample and load.
        load: The label of a load, such as "[1 0 0]". The default is the first load.
        moments: If given, the maximum-entropy density that matches this many moments is drawn too.
        designed: The group "designed", which is drawn dashed.
        scans: The group "scans", which is drawn dotted.
        unit: The unit of stress, for the labels.
        ax: The Matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Example:
        >>> axes = uq.plot_histogram(results, "young_modulus", unit="GPa")
    """
    groups = {baseline_name(designed): designed, "scans": scans}
    marks = {name: headline(group, partial=True) for name, group in groups.items() if group}
    return draw_histogram(_values(results, quantity, load), marks, moments, unit, ax)


def _mark(axes: Axes, values: xr.DataArray, baselines: Mapping[str, xr.Dataset]) -> None:
    for name, theirs in baselines.items():
        if values.name in theirs:
            own = theirs[values.name]
            marks = own.sel({dim: values[dim].item() for dim in own.dims if dim != "sample" and dim in values.coords})
            style = "-" if marks.size > 3 else ":" if name == "scans" else "--"
            lines: dict[str, Any] = {"colors": "0.2", "linestyles": style, "label": name}
            axes.vlines(
                marks.values.ravel(), 0, 1 if marks.size <= 3 else 0.08, transform=axes.get_xaxis_transform(), **lines
            )


def draw_points(values: xr.DataArray, baselines: Mapping[str, xr.Dataset], unit: str, ax: Axes) -> None:
    """For samples that are too few to show the shape of a distribution."""
    known = values.dropna("sample").values
    ax.plot(known, np.linspace(0.3, 0.7, len(known)), "o", label=f"{len(known)} samples")
    _mark(ax, values, baselines)
    ax.set(xlabel=_label(values, unit), ylim=(0, 1), yticks=[])
    ax.locator_params(axis="x", nbins=5)
    ax.legend(fontsize="small")


def draw_histogram(
    values: xr.DataArray, baselines: Mapping[str, xr.Dataset], moments: int | None, unit: str, ax: Axes | None
) -> Axes:
    known = values.dropna("sample").values
    if known.ndim > 1 or not known.size:
        raise InputError("a histogram needs finished samples, at one point of any sweep")
    density = max_entropy(known, moments) if moments else None
    axes: Axes = axes_for(ax)
    margin = max(np.ptp(known) / 4, 1e-3 * np.abs(known).max()) or 1
    bounds = (known.min(), known.max()) if np.ptp(known) > 0.01 * margin else (known[0] - margin, known[0] + margin)
    axes.hist(
        known,
        int(np.clip(len(known) ** 0.5 + 2, 5, 60)),
        range=bounds,
        density=True,
        alpha=0.55,
        edgecolor="white",
        label=f"{len(known)} samples",
    )
    if density:
        x = np.linspace(max(density.support[0], bounds[0] - margin), min(density.support[1], bounds[1] + margin), 300)
        axes.plot(x, density.pdf(x), color="C0", label=f"maximum entropy, {moments} moments")
    _mark(axes, values, baselines)
    axes.set(xlabel=_label(values, unit), ylabel="probability density")
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize="small")
    return axes


def plot_sweep(
    results: xr.Dataset,
    quantity: str = MODULUS,
    *,
    load: str | None = None,
    unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Plots a quantity's mean over a sweep.

    Two swept parameters give contours. One gives a curve with a band of ± one standard deviation.

    Args:
        results: The results of a study with a `sweep`.
        quantity: A result that is one number for each sample and load.
        load: The label of a load, such as "[1 0 0]". The default is the first load.
        unit: The unit of stress, for the labels.
        ax: The Matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Example:
        >>> swept = uq.run(study.replace(sweep={"level": [0.5, 1]}), "swept.zarr")
        >>> uq.plot_sweep(swept).get_xlabel()
        'level'
    """
    return draw_sweep(_values(results, quantity, load), unit, ax)


def draw_sweep(values: xr.DataArray, unit: str, ax: Axes | None) -> Axes:
    values = values.squeeze([dim for dim in values.dims if dim != "sample" and values.sizes[dim] == 1])
    swept = [dim for dim in values.dims if dim != "sample"]
    if len(swept) not in (1, 2):
        raise InputError(
            f"this plot needs one or two swept parameters, not {len(swept)}; select one value of any others"
        )
    mean, deviation = statistics(values.sortby(swept))[:2]
    axes: Any = axes_for(ax)
    if len(swept) == 1:
        axes.plot(mean[swept[0]], mean, "o-")
        axes.fill_between(mean[swept[0]], mean - deviation, mean + deviation, alpha=0.25, linewidth=0)
        axes.set(xlabel=axis_label(swept[0]), ylabel=_label(values, unit))
    else:
        contours = axes.contourf(mean[swept[0]], mean[swept[1]], np.ma.masked_invalid(mean.values.T), 12)
        axes.figure.colorbar(contours, ax=axes, label=f"mean {_label(values, unit)}")
        axes.set(xlabel=axis_label(swept[0]), ylabel=axis_label(swept[1]))
    return axes  # type: ignore[no-any-return]


def draw_profile(values: xr.DataArray, ax: Axes) -> None:
    """The mean of samples that have one further dimension."""
    mean, deviation = statistics(values)[:2]
    labels = mean[mean.dims[0]].values
    places = labels if labels.dtype.kind in "iuf" else [*map(literal, labels)]
    ax.plot(places, mean, "o-")
    ax.fill_between(places, mean - deviation, mean + deviation, alpha=0.25, linewidth=0)
    ax.set(xlabel=literal(mean.dims[0]), ylabel=axis_label(values.name, attrs=values.attrs))
