"""The discretisation error, from a coarser and a finer grid."""

import xarray as xr

from uqengine.errors import InputError
from uqengine.statistics.extrapolation import observed_order
from uqengine.statistics.finished import headline
from uqengine.statistics.summary import summarized

_BEST_ORDER = 2
"""The order of the elements. A higher observed order is a coincidence."""


def discretization_error(
    results: xr.Dataset, coarser: xr.Dataset, finer: xr.Dataset, *, coarse: xr.Dataset | None = None
) -> xr.Dataset:
    """The discretisation error of a study's means, from its mesh convergence check (`resolution`).

    Args:
        results: The study's results.
        coarser: Its group "coarser".
        finer: Its group "finer".
        coarse: The group "coarse" of a multi-fidelity study. The means and their intervals then use it too.

    Returns:
        Each quantity along the dimension `statistic`. `coarser` and `finer` are the mean changes when the same samples
        are solved on those grids. `error` is the study's mean minus the grid-converged value, by Richardson
        extrapolation with the observed `order` of convergence, limited to 2. If the changes fit no order from ¼ to 4,
        the order is NaN, and the error is simply the larger change, with the sign of its trend. `sampling` is the half
        width of the mean's 95 % confidence interval. All except the order are in the quantity's own unit.

    Example:
        >>> checked = uq.run(study.replace(resolution=True), "checked.zarr")
        >>> grids = [uq.open_results("checked.zarr", group) for group in ("coarser", "finer")]
        >>> bool(abs(uq.discretization_error(checked, *grids).young_modulus.sel(statistic="error")) < 1)
        True
    """
    if not 0 < coarser.attrs.get("refinement", 0) < 1 < finer.attrs.get("refinement", 0):
        raise InputError('discretization_error needs the results, and their groups "coarser" and "finer"')
    ours, low, high = headline(results), coarser.attrs["refinement"], finer.attrs["refinement"]
    summary = summarized(ours, None if coarse is None else headline(coarse, partial=True))
    down, up = headline(coarser, partial=True) - ours, headline(finer, partial=True) - ours
    both = down.notnull() & up.notnull()
    down, up = (
        change.where(both).sum("sample") / both.sum("sample").where(both.any("sample")) for change in (down, up)
    )

    order = xr.apply_ufunc(observed_order, -down / up.where(up != 0), kwargs={"voxels": (high, 1, low)})
    order = order.clip(max=_BEST_ORDER)
    larger = down.where(abs(down) > abs(up), -up)
    error = (-up / (1 - high**-order)).fillna(larger)
    sampling = summary.sel(statistic="upper", drop=True) - summary.sel(statistic="mean", drop=True)
    parts = {"coarser": down, "finer": up, "order": order, "error": error, "sampling": sampling[list(up)]}
    found: xr.Dataset = xr.concat(list(parts.values()), "statistic")
    return found.assign_coords(statistic=list(parts))
