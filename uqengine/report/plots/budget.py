"""An error budget as one picture."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from uqengine.report.plots.axes import literal

_LABELS = {
    "sampling": "sampling\n(few samples)",
    "fit": "fit\n(few scans)",
    "grid": "grid\n(discretisation)",
    "threshold": "threshold\n(segmentation)",
    "model": "model\n(against scans)",
    "tests": "tests\n(correction)",
    "solid": "solid\n(its constants)",
}


def draw_budget(ranges: Mapping[str, xr.DataArray], ax: Axes) -> None:
    """Each entry has the dimensions `source` and `statistic`, and is relative to the predicted mean."""
    sources = next(iter(ranges.values()))["source"].values.tolist()
    rows = np.arange(len(sources))
    ax.use_sticky_edges = False
    for number, (label, values) in enumerate(ranges.items()):
        estimate, *ends = 100 * (values.transpose("statistic", "source").values - 1)
        places, height = rows + 0.7 * ((number + 0.5) / len(ranges) - 0.5), 0.6 / len(ranges)
        ax.barh(places, np.abs(ends[1] - ends[0]), height, np.minimum(*ends), color=f"C{number}", label=literal(label))
        ax.plot(estimate, places, "k|", markersize=7)
    for row in rows[np.all([values.isnull().any("statistic") for values in ranges.values()], axis=0)]:
        ax.text(
            0.5,
            row,
            "not measured",
            ha="center",
            va="center",
            color="0.35",
            backgroundcolor="white",
            transform=ax.get_yaxis_transform(),
        )
    ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.axhline(len(sources) - 1.5, color="0.6", linewidth=0.8)
    ax.set(
        yticks=rows,
        yticklabels=[_LABELS.get(source, source) for source in sources],
        ylim=(len(sources) - 0.5, -0.5),
        xlabel="difference from the predicted mean, %",
    )
    ax.tick_params(axis="y", labelsize="small" if len(sources) < 7 else "x-small")
    ax.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
