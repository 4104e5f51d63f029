"""What the plots share."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from uqengine.analyses.registry import declared
from uqengine.errors import InputError
from uqengine.statistics.finished import swept_dims
from uqengine.variables import BOX, OWN_UNITS, STRESS


def axes_for(ax: Axes | None, projection: str | None = None) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.figure(layout="constrained").add_subplot(projection=projection)
    if projection and ax.name != projection:
        raise InputError(f"this plot needs axes made with projection={projection!r}")
    return ax


def literal(text: object) -> str:
    """Matplotlib would read a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def axis_label(name: object, unit: str = "", attrs: Mapping[Any, Any] | None = None) -> str:
    """`unit` is that of stress. `attrs` are the variable's, if it may be a user's own."""
    row = declared(name, attrs or {})
    shown = {STRESS: unit, BOX: "box edges", "1": "", OWN_UNITS: ""}.get(row.units, row.units if row.is_own else "")
    return literal((row.words or str(name).replace("_", " ")) + (shown and f", {shown}"))


def first_case(values: xr.DataArray) -> xr.DataArray:
    """The first load, the first entry of an array, and the last phase."""
    kept = ("sample", "statistic", "source")
    return values.isel({dim: -1 if dim == "label" else 0 for dim in values.dims if dim not in kept})


def baseline_name(designed: xr.Dataset | None) -> str:
    return str(designed.attrs.get("baseline", "as designed")) if designed else ""


def one_point(results: xr.Dataset, *needed: str) -> xr.Dataset:
    """Checks that the results have one of the `needed` variables, and that no sweep is left in them."""
    if not isinstance(results, xr.Dataset) or not any(name in results for name in needed):
        raise InputError(f"this plot needs results with {' or '.join(needed)}, as open_results gives them")
    if swept := swept_dims(results):
        raise InputError(f"select one point of the sweep first, as in results.isel({swept[0]}=0)")
    return results
