"""The grid's error, from a coarser and a finer one."""

import xarray as xr

from uqengine.errors import InputError
from uqengine.statistics.extrapolation import observed_order
from uqengine.statistics.finished import headline
from uqengine.statistics.summary import summarized

_BEST_ORDER = 2
"""That of the elements. A higher one is an accident."""


def discretization_error(
    results: xr.Dataset, coarser: xr.Dataset, finer: xr.Dataset, *, coarse: xr.Dataset | None = None
) -> xr.Dataset:
    """The grid's error, from a study with a `resolution` check.

    Args:
        results: The study's own.
        coarser: Its group "coarser".
        finer: Its group "finer".
        coarse: A multi-fidelity study's group "coarse", which the means and their intervals then use too.

    Returns:
        Each quantity over `statistic`. `coarser` and `finer` are the mean changes of the same seeds on those grids.
        `error` is how far the study's mean lies above the grid-converged value, by Richardson's extrapolation
        with the observed `order`, but at most 2. Where the changes fit no order from ¼ to 4 there is none, and the
        error is only the larger of them, with the sign of its trend. `sampling` is the half width of the mean's 95 %
        interval. All but the order have the quantity's own unit.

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
