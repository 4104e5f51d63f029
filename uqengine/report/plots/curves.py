"""Stress–strain curves with scatter bands."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from uqengine.analyses.load_path import LOAD_PATH
from uqengine.errors import InputError
from uqengine.report.plots.axes import axes_for, axis_label, baseline_name, literal, one_point
from uqengine.report.wording import load_words
from uqengine.statistics.finished import finished
from uqengine.statistics.summary import statistics
from uqkernels.arrays import Array

_MOST_LINES = 3


def _lines(results: xr.Dataset, quantity: str) -> xr.Dataset:
    results = one_point(results, quantity)
    if LOAD_PATH.status not in results:  # One image's curve.
        results = results.assign(status=xr.DataArray(1)).expand_dims(load=[""])
    results = results[["strain", quantity, LOAD_PATH.status]]
    return finished(results.expand_dims([dim for dim in ("sample", "load") if dim not in results.dims]))


def _legs(strain: Array) -> list[slice]:
    """The segments between load reversals. A single band would cancel itself where they overlap."""
    turns = (1 + np.flatnonzero(np.diff(strain)[1:] * np.diff(strain)[:-1] < 0)).tolist()
    return [slice(start, stop + 1) for start, stop in itertools.pairwise([0, *turns, len(strain)])]


def plot_curves(
    results: xr.Dataset,
    quantity: str = "stress",
    *,
    designed: xr.Dataset | None = None,
    scans: xr.Dataset | None = None,
    unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Plots the mean curve under each load, with a band of ± one standard deviation.

    Args:
        results: A study's results at one point of any sweep, or the curve of one image.
            Select loads with `results.sel(load=[...])`.
        quantity: "stress" or "tangent_modulus".
        designed: The group "designed", which is drawn dashed.
        scans: The group "scans", which is drawn dotted. More than three scans are drawn as a band.
        unit: The unit of stress, for the labels.
        ax: The Matplotlib axes to draw on. By default, a new figure is made.

    Returns:
        The axes.

    Example:
        >>> uq.plot_curves(results, unit="GPa").get_ylabel()
        'stress, GPa'
    """
    if quantity not in ("stress", "tangent_modulus"):
        raise InputError(f"the quantity should be 'stress' or 'tangent_modulus', not {quantity!r}")
    ours = _lines(results, quantity)
    groups = {baseline_name(designed): designed, "scans": scans}
    others = {name: _lines(group, quantity) for name, group in groups.items() if group}
    # Pure compression is plotted as positive, so that it too reads from left to right.
    sign = -1 if ours["strain"].count() and ours["strain"].max() <= 0 else 1
    axes: Axes = axes_for(ax)

    def from_rest(values: xr.DataArray) -> Array:
        padded = values.pad(step=(1, 0), constant_values=0) if quantity == "stress" else values
        return (padded * (1 if values.name == "tangent_modulus" else sign)).transpose(..., "step").values

    for number, load in enumerate(ours["load"].values):
        colour, band = f"C{number}", statistics(ours[quantity].sel(load=load)).rename(quantity)
        strain = 100 * from_rest(statistics(ours["strain"].sel(load=load)))[0]
        mean, deviation = from_rest(band)[:2]
        axes.plot(strain, mean, color=colour, marker="o" if len(mean) < 3 else "", label=literal(load_words(load)))
        for leg in _legs(strain):
            ends = (mean - deviation)[leg], (mean + deviation)[leg]
            axes.fill_between(strain[leg], *ends, color=colour, alpha=0.25, linewidth=0)
        for name, theirs in others.items():
            own = theirs.sel(load=load)
            strains, lines = 100 * from_rest(own["strain"]), from_rest(own[quantity])
            if len(lines) > _MOST_LINES:
                strains, (middle, spread) = (
                    100 * from_rest(statistics(own["strain"]))[:1],
                    from_rest(statistics(own[quantity]).rename(quantity))[:2],
                )
                axes.fill_between(
                    strains[0],
                    middle - spread,
                    middle + spread,
                    facecolor="none",
                    edgecolor=colour,
                    hatch="..",
                    linewidth=0,
                    alpha=0.6,
                )
                lines = middle[None]
            axes.plot(strains.T, lines.T, ":" if name == "scans" else "--", color=colour, linewidth=1)
    for name in others:
        axes.plot([], [], ":" if name == "scans" else "--", color="0.3", linewidth=1, label=name)
    if quantity == "tangent_modulus" and 0 < ours[quantity].min() < 0.2 * ours[quantity].max():
        axes.set_yscale("log")
        # Plain numbers read better than powers of ten, and spare loading the parser for mathematics.
        ticks = LogLocator(subs=(1, 2, 5) if ours[quantity].max() < 100 * ours[quantity].min() else (1,))
        axes.yaxis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter="")
    sense = "compressive " if sign < 0 else ""
    axes.set(xlabel=f"{sense}strain, %", ylabel=(sense if quantity == "stress" else "") + axis_label(quantity, unit))
    if axes.get_legend_handles_labels()[1]:
        axes.legend(fontsize="small", ncols=2 if ours.sizes["load"] > 5 else 1)
    return axes
