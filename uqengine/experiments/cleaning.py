"""From the rows that a machine recorded to a loading curve. Nothing here depends on the units."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from uqengine.errors import InputError
from uqkernels.arrays import Array

_FEWEST_ROWS = 20
"""A shorter table was written by hand or thinned out, so that its steps say nothing of noise or spikes."""
_WIDEST_SPIKE = 5
_JUMP = 8.0
"""A step is a jump if it is this many times the usual step nearby."""
_LEAST_STRAIN_SPIKE, _LEAST_STRESS_SPIKE = 0.001, 0.01
"""As shares of the channel's range."""
_UNLOADING = 0.03
"""The least fall of the stress, as a share, that counts as unloading where the strain does not advance."""


def noise(values: Array) -> float:
    """The standard deviation of white noise on a smooth signal, from its second differences."""
    if len(values) < _FEWEST_ROWS:
        return 0.0
    return float(np.median(np.abs(np.diff(values, 2))) / (0.6745 * np.sqrt(6)))


def is_noise(values: Array) -> bool:
    """Whether a channel shows no signal."""
    values = values[~np.isnan(values)]
    return len(values) < 2 or bool(np.ptp(values) <= 10 * noise(values))


def jumps(values: Array, least: float) -> Array:
    """Whether each step is a jump."""
    steps = np.abs(np.diff(values))
    if len(values) < _FEWEST_ROWS:
        return np.zeros(len(steps), bool)
    usual = scipy.ndimage.percentile_filter(steps, 70, size=15, mode="mirror")
    extent = np.ptp(scipy.ndimage.median_filter(values, 2 * _WIDEST_SPIKE + 1, mode="mirror"))
    return np.asarray(steps > np.maximum(_JUMP * usual, least * extent))


def _spikes(values: Array, least: float) -> Array:
    """Whether each row lies between a jump and another, soon after, that undoes it."""
    found, steps = np.zeros(len(values), bool), np.diff(values)
    leaps = np.flatnonzero(jumps(values, least))
    for at, out in enumerate(leaps):
        for back in leaps[at + 1 : at + 1 + _WIDEST_SPIKE]:
            is_undone = abs(values[back + 1] - values[out]) < 0.5 * min(abs(steps[out]), abs(steps[back]))
            if back - out <= _WIDEST_SPIKE and is_undone and not found[out]:
                found[out + 1 : back + 1] = True
                break
    return found


def _stray_rows(strain: Array, stress: Array) -> Array:
    """Spikes, and a first or last row that does not belong to the curve."""
    known = ~np.isnan(strain)
    stray = _spikes(stress, _LEAST_STRESS_SPIKE)
    stray[known] |= _spikes(strain[known], _LEAST_STRAIN_SPIKE)
    if known.all():
        moves, loads = jumps(strain, _LEAST_STRESS_SPIKE), jumps(stress, _LEAST_STRESS_SPIKE)
        stray[0] = any(leaps[0] and abs(row[0]) > abs(row[1]) for leaps, row in ((moves, strain), (loads, stress)))
        if abs(stress[-1]) > abs(stress[-2]):  # With a leap in strain too, it extends the curve.
            stray[-1] = loads[-1] and not (moves[-1] and abs(strain[-1]) > abs(strain[-2]))
        else:
            stray[-1] = moves[-1] and abs(strain[-1] - strain[-2]) > np.ptp(strain[:-1])
    return stray


def restarts(strain: Array, stress: Array) -> list[int]:
    """The rows at which another specimen begins: the strain leaps back to its start, and loading begins anew."""
    if len(strain) < 6 or is_noise(strain):
        return []
    rows = np.flatnonzero(~np.isnan(strain) & ~_stray_rows(strain, stress))
    if len(rows) < 6:
        return []
    moved, load = np.abs(strain[rows] - strain[rows[0]]), np.abs(stress[rows])
    reach = np.maximum.accumulate(moved)
    leaps = (moved[1:] < 0.25 * moved[:-1]) & (moved[:-1] > 0.1 * reach[:-1]) & (reach[:-1] > 0.02 * reach[-1])
    starts = np.flatnonzero(leaps & (load[1:] < 0.4 * np.maximum.accumulate(load)[:-1])) + 1
    found = []
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
        is_loaded = load[start:stop].max() > max(0.1 * load.max(), 2 * load[start])
        was_loaded = load[:start].max() > 0.1 * load.max()
        if stop - start >= 3 and is_loaded and was_loaded and moved[start + 2] < 0.5 * moved[start - 1]:
            found.append(int(rows[start]))
    return found


@dataclass(frozen=True)
class Loading:
    """Positive, in the order of time, and without stray rows."""

    strain: Array
    stress: Array
    later_stress: Array
    """What was recorded after the strain had stopped following the specimen."""
    is_negative: bool
    """Whether the file's stress is."""
    stray_rows: int


def _is_reversed(strain: Array, stress: Array) -> bool:
    size = np.abs(strain[~np.isnan(strain)])
    is_falling = np.mean(np.diff(size) <= 0) > 0.75 and size[-1] < 0.5 * size[0]
    return bool(is_falling and (abs(stress[-1]) < abs(stress[0]) or size[-1] < 0.02 * size[0]))


def _last_gauged_row(strain: Array, stress: Array) -> int:
    """An extensometer that is taken off leaps to another reading, or keeps its last one."""
    reach, top = np.maximum.accumulate(strain), np.maximum.accumulate(stress)
    extent = reach - strain[0]
    steps = np.diff(strain)
    leaps = jumps(strain, _LEAST_STRESS_SPIKE) & (np.abs(steps) > 0.2 * extent[:-1]) & (stress[:-1] > 0.3 * top[-1])
    for row in np.flatnonzero(leaps)[:100]:
        rest = strain[row + 1 :]
        if steps[row] > 0:
            is_off = len(rest) >= 3 and np.median(rest) - rest[0] < 0.25 * steps[row]
        else:  # Under load, a strain that leaps back is not unloading. If it also leaps forward again, it is a glitch.
            back = int(np.argmax(rest >= strain[row]))
            returns = back and rest[back] - rest[back - 1] > -0.5 * steps[row]
            is_off = stress[row + 1] > 0.8 * stress[row] and not returns
        if is_off:
            return int(row)
    jitter = 6 * noise(strain[-max(_FEWEST_ROWS, len(strain) // 20) :])
    row = int(np.argmax(strain >= reach[-1] - min(jitter, 0.02 * extent[-1])))
    return row if len(strain) - row > _WIDEST_SPIKE else len(strain) - 1


def loading(strain: Array, stress: Array) -> Loading:
    if _is_reversed(strain, stress):
        strain, stress = strain[::-1], stress[::-1]
    stray = _stray_rows(strain, stress)
    strain, stress = strain[~stray], stress[~stray]
    if is_noise(strain) or is_noise(stress):
        name = "stress" if is_noise(stress) else "strain"
        raise InputError(f"its {name} is constant or only noise; check that columns names the right ones")
    is_negative = bool(-stress.min() > stress.max())
    stress = -stress if is_negative else stress
    rows = np.flatnonzero(~np.isnan(strain))
    strain, gauged = strain[rows], stress[rows]
    low, high = (int(np.argmax(gauged >= share * gauged.max())) for share in (0.2, 0.5))
    if np.median(strain[low : max(high, low + 1) + 1]) < strain[0]:
        strain = -strain
    end = _last_gauged_row(strain, gauged) + 1
    return Loading(strain[:end], gauged[:end], stress[rows[end - 1] + 1 :], is_negative, int(stray.sum()))


def advancing(strain: Array) -> Array:
    """The rows at which the strain is greater than ever before."""
    return np.flatnonzero(np.append(True, strain[1:] > np.maximum.accumulate(strain)[:-1]))


def without_loops(strain: Array, stress: Array, slope: float) -> tuple[Array, int]:
    """The advancing rows, and the number of unloading loops and pauses.

    A loop is wider than the rows that go back: creep rounds its start, and reloading rejoins the curve a little late.
    """
    rows = advancing(strain)
    kept, loops = np.ones(len(rows), bool), 0
    onward, level, least = strain[rows], stress[rows], 8 * noise(stress)
    for gap in np.flatnonzero(np.diff(rows) > 1):
        elastic = max(level[gap], 0) / slope
        near = int(np.searchsorted(onward, onward[gap] - 0.1 * elastic))
        top = near + int(level[near : gap + 1].argmax())
        fall = level[top] - stress[rows[gap] : rows[gap + 1]].min()
        if kept[gap] and level[top] > 0.1 * level.max() and fall > max(_UNLOADING * level[top], least):
            far = int(np.searchsorted(onward, onward[gap] + elastic, side="right"))
            after = level[gap + 1 : far]
            rejoined = int(np.argmax(after >= min(level[top], after.max()))) if after.size else 0
            kept[top + 1 : gap + 1 + rejoined] = False
            loops += 1
    return rows[kept], loops
