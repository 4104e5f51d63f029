"""Whole numbers that were saved with the wrong sign convention.

A signed -1 and an unsigned 65535 have the same bits. Read the wrong way, the grey scale is cut in two and the halves
change places: the values reach both ends of the type's range, and neighbouring voxels jump from one end to the other.
"""

from functools import partial

import numpy as np

from uqengine.scans.segmentation.survey import Survey, coherence
from uqkernels.arrays import Array

WRONG_SIGN = "saved with the wrong sign"
_BITS = (8, 12, 16, 32)
"""The period of the values is found from their range, since a file may have been rescaled or converted since."""
_WIDEST_SEAM = 0.1
"""The gap where the halves join, as a share of the spread of the mended values."""
_ROUGHER = 1.25


def _rejoined(period: int, middle: float, is_signed: bool, values: Array, _: int = 0) -> Array:
    if values.dtype.kind in "iu" and 256**values.itemsize == period:
        return values.astype(f"{'u' if is_signed else 'i'}{values.itemsize}")
    values = values.astype(np.result_type(values, np.float32))
    if is_signed:
        return np.where(values < middle, values + period, values)
    return np.where(values > middle, values - period, values)


def with_right_sign(survey: Survey) -> tuple[Survey, list[str]]:
    """Corrects the sign where neighbouring voxels prove it wrong, and only warns where they cannot decide."""
    if survey.is_tiny or survey.found.is_labelled:
        return survey, []
    low, high = float(survey.found.values[0]), float(survey.found.values[-1])
    period = next((2**bits for bits in _BITS if 2**bits / 2 < high - low < 2**bits), 0)
    pairs = survey.pairs()
    if not period or np.any((pairs - pairs.flat[0]) % 1):
        return survey, []
    # Masks and clipped greys pile up at the ends of the range, and prove nothing.
    pairs, middle = pairs[:, ((pairs > low) & (pairs < high)).all(axis=0)], (low + high) / 2
    lower, upper = pairs[pairs <= middle], pairs[pairs > middle]
    if min(len(np.unique(lower)), len(np.unique(upper))) < 4:
        return survey, []
    is_signed = low < -period / 4
    stored, meant = ("signed", "unsigned") if is_signed else ("unsigned", "signed")
    rejoined = partial(_rejoined, period, middle, is_signed)
    mended = rejoined(pairs)
    spread = np.ptp(np.quantile(mended, [0.01, 0.99]))

    def near(grey: float) -> int:
        return int(np.sum(np.abs((pairs - grey + period / 2) % period - period / 2) < period / 32))

    is_seamless = lower.min() + period - upper.max() < _WIDEST_SEAM * spread and near(middle + period / 2) > near(
        middle
    )
    if is_seamless and 1 - coherence(pairs) > _ROUGHER * (1 - coherence(mended)):
        return Survey(survey.region.treated(rejoined)), [
            f"the scan's {meant} values were {WRONG_SIGN}, as {stored}, and have been converted back; check the solid "
            f"fraction, and export the scan as {meant} integers or, for a raw file, correct its dtype"
        ]
    is_compact = np.ptp(mended) < period * (0.5 if is_signed else 0.25)
    if period >= 2**16 and is_compact and min(lower.size, upper.size) > 0.03 * pairs.size:
        return survey, [
            (
                f"the scan's values lie at the two ends of the {stored} range, so they may be {meant} values "
                f"{WRONG_SIGN}, which swaps the phases; if so, export the scan as {meant} integers, or pass "
                'solid="dark"'
            )
        ]
    return survey, []
