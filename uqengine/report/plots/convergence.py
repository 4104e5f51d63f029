"""The convergence history of a calibration or a design."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uqengine.definition import suggestion
from uqengine.errors import InputError
from uqengine.report.plots.axes import axes_for, axis_label

_MOST_NAMED = 8


def plot_convergence(history: xr.Dataset, quantity: str = "loss", *, ax: Axes | None = None) -> Axes:
    """Draws the convergence history of a calibration or a design. Scans that were fitted separately get a line each.

    Args:
        history: A fit's `history`, or a store's group "calibration" or "design".
        quantity: loss, increment, gradient_norm, batch_size, or a parameter.
        ax: The Matplotlib axes to draw on. By default they are those of a new figure.

    Returns:
        The axes.

    Example:
        >>> fit = uq.calibrate(study.model, uq.sample(study.model, (48, 48)), free=["level"], tolerance=0.01)
        >>> uq.plot_convergence(fit.history, "level").get_xlabel()
        'iteration'
    """
    if not isinstance(history, xr.Dataset):
        raise InputError('this plot needs a history: fit.history, or open_results(store, "calibration")')
    known = [str(name) for name in history if "iteration" in history[name].dims]
    if quantity not in known:
        raise InputError(f"the history has no {quantity!r}; {suggestion(quantity, known)}")
    axes: Axes = axes_for(ax)
    lines = np.atleast_2d(history[quantity].transpose(..., "iteration").values)
    for number, line in enumerate(lines, start=1):
        style = "steps-mid" if quantity == "batch_size" else "default"
        axes.plot(history["iteration"], line, ".-", drawstyle=style, label=f"scan {number}")
    if quantity == "loss" and np.nanmax(lines) > max(10 * np.nanmin(lines), 0.1):  # The unbiased one can be negative.
        axes.set_yscale("symlog", linthresh=1e-2)
    elif quantity in ("increment", "gradient_norm") and np.nanmax(lines) > 0:
        axes.set_yscale("log")
    axes.set(xlabel="iteration", ylabel=axis_label(quantity))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if 1 < len(lines) <= _MOST_NAMED:
        axes.legend(fontsize="small")
    return axes
