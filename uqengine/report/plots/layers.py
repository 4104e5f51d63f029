"""A result of each layer of a graded lattice, beside that of the stack."""

from typing import Any

import xarray as xr

from uqengine.report.plots.axes import axis_label, literal
from uqengine.report.wording import load_words
from uqengine.store.roles import LAYER


def draw_layers(layers: xr.DataArray, stack: xr.DataArray, unit: str, ax: Any) -> None:
    """Both are over `statistic` and `load`, and the first also over `layer`."""
    for number, load in enumerate(layers["load"].values.tolist()):
        estimate, lower, upper = layers.sel(load=load).transpose("statistic", LAYER).values
        colour, errors = f"C{number}", abs(estimate - [lower, upper])
        places = layers[LAYER] + 0.06 * (number - (layers.sizes["load"] - 1) / 2)
        ax.errorbar(places, estimate, errors, fmt="o", color=colour, capsize=3, label=literal(load_words(load)))
        estimate, lower, upper = stack.sel(load=load).values
        ax.axhline(estimate, color=colour, linestyle="--")
        if lower <= upper:
            ax.axhspan(lower, upper, color=colour, alpha=0.12, linewidth=0)
    ax.set(xlabel="layer", ylabel=axis_label(layers.name, unit), xticks=layers[LAYER].values)
    ax.legend()
