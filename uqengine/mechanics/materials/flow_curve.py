"""From a laboratory test of the solid to its hardening table."""

import numpy as np
import scipy  # Its subpackages load on first use.

from uqengine.errors import InputError
from uqengine.experiments.landmarks import elastic_line
from uqengine.experiments.options import TestOptions
from uqengine.experiments.reading import WRONG_SLOPE, LabTest, interpret
from uqengine.experiments.record import Record
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.hardening import Table, necking, shortest_table
from uqkernels.arrays import Array

_SAME_SLOPE, _ODD_SLOPE, _ODD_DROP = 0.02, 0.1, 0.02
_SAME_TABLE, _SAME_TABLE_AT_YOUNG = 0.01, 0.03
_SOFTEST_MACHINE = 200.0
"""A crosshead's slope may be this many times below the modulus. A wrong unit, such as GPa, is further away."""
_BARRELLING_STRAIN = 0.5


def _table(strain: Array, stress: Array, slope: float, end: int) -> tuple[Table, float]:
    """Of a true curve up to the row `end`. Also the greatest share by which a falling stress was levelled."""
    yielded = (strain - stress / slope >= OFFSET_STRAIN) & (stress > 0.5 * np.maximum.accumulate(stress))
    if not yielded.any():
        raise InputError("the curve ends before 0.2 % of plastic strain; use Elastic for a brittle solid")
    end = max(end, int(yielded.argmax())) + 1
    onward = np.flatnonzero(strain[:end] >= np.maximum.accumulate(strain[:end]))
    strain, stress = strain[onward], stress[onward]
    rising = scipy.optimize.isotonic_regression(stress).x
    return shortest_table(strain - rising / slope, rising, slope), float(np.abs(rising - stress).max() / rising[-1])


def _slope_warnings(test: LabTest, young: float) -> list[str]:
    softest = _SOFTEST_MACHINE if test.crosshead else WRONG_SLOPE
    slopes = f"its elastic slope is {test.slope:.4g}{f' {test.unit}' if test.unit else ''}, but young is {young:g}"
    if not 1 / softest < test.slope / young < WRONG_SLOPE:
        raise InputError(
            f"{slopes}; the stress must have young's unit, and if the strain comes from the crosshead, give "
            "crosshead = true (see also columns and percent)"
        )
    if test.crosshead and test.unit not in (None, "MPa") and test.slope < young / WRONG_SLOPE:
        return [
            (
                f"its stress is in {test.unit}, and a slope that was measured at the crosshead cannot confirm that "
                "young has the same unit; check young"
            )
        ]
    if not test.crosshead and abs(test.slope / young - 1) > _ODD_SLOPE:
        return [
            (
                f"{slopes}; the solid uses young as its modulus, and the plastic strain is measured from the curve's "
                "own slope; check both, or give crosshead = true if the strain includes the machine's compliance"
            )
        ]
    return []


def _looks_compressed(test: LabTest) -> bool:
    """A tensile curve flattens before its maximum. In compression the section grows, so the curve keeps rising."""
    top = int(test.stress.argmax())
    start = int(np.searchsorted(test.strain, 2 / 3 * test.strain[top]))
    if test.strain[top] < 0.12 or top - start < 10:
        return False
    return bool(1 - test.stress[start] / test.stress[top] > 0.7 * (test.strain[top] - test.strain[start]))


def _cleaned_table(test: LabTest, young: float) -> tuple[Table, list[str]]:
    caveats = [*test.warnings, *_slope_warnings(test, young)]
    strain, stress, slope = test.strain[1:], test.stress[1:], test.slope
    if test.crosshead:
        strain, slope = strain - stress / slope + stress / young, young
    if test.mode == "compression":
        loaded = slice(int(np.argmax(stress >= min(test.peak_stress, stress.max()))) + 1)
        strain, stress = -np.log1p(-strain), stress * (1 - strain)
        if not test.crosshead:  # At the strains of a strong alloy, the true slope is 1 % below the engineering one.
            line = elastic_line(np.append(0.0, strain[loaded]), np.append(0.0, stress[loaded]))
            strain, slope = strain - line.start, line.slope
        table, drop = _table(strain, stress, slope, int(stress[loaded].argmax()))
        if table[-1][0] > _BARRELLING_STRAIN:
            caveats.append(
                f"the table reaches a plastic strain of {table[-1][0]:.2g}, where friction on the platens raises the "
                "stress; delete the last rows if the specimen barrelled"
            )
    else:
        strain, stress = np.log1p(strain), stress * (1 + strain)
        table, drop = _table(strain, stress, slope, necking(strain, stress))
        if test.mode is None and _looks_compressed(test):
            caveats.append(
                "it is converted as a tensile test, but it rises without necking, as a compression test does; give "
                'mode = "compression" or "tension"'
            )
    if drop > _ODD_DROP:
        where = "its maximum" if test.mode == "compression" else "necking"
        caveats.append(
            f"the stress falls before {where}, which the material model cannot represent, so the curve is levelled by "
            f"up to {100 * drop:.2g} %; check the test for a yield drop or slip"
        )
    return table, caveats


def _plain_line(strain: Array, stress: Array, young: float) -> tuple[float, float]:
    """The slope between 10 and 40 % of the proof stress, and the strain at which that line leaves zero stress."""
    proof, slope, start = stress.max(), np.nan, 0.0
    for _ in range(4):  # The straight part and the proof stress each define the other.
        low, high = (int(np.argmax(stress >= share * proof)) for share in (0.1, 0.4))
        part = slice(low, max(high, low + 1))
        slope, start = float(np.median(stress[part] / strain[part].clip(1e-300))), 0.0
        for unit in (young, young / 100):
            if abs(slope / unit - 1) < _SAME_SLOPE:
                slope = unit
                break
        else:
            if high - low >= 3 and np.ptp(strain[part]) > 0:
                slope, intercept = np.polyfit(strain[part], stress[part], 1)
                start = -intercept / slope
        # The strain may be in per cent, so the offset is a share of the elastic strain.
        beyond = (strain - start > 1.5 * stress / slope) & (np.arange(len(stress)) >= high)
        proof = stress[beyond.argmax()] if beyond.any() else proof
    return float(slope), float(start)


def _plain_table(record: Record, young: float) -> tuple[Table, float]:
    """Of a tensile test that needs no cleaning, with its slope. Stores hold its checksum, so it must not change."""
    strain, stress = (values[~np.isnan(record.strain)] for values in (record.strain, record.stress))
    if strain[0] > strain[-1] and stress[-1] < stress[0]:
        strain, stress = strain[::-1], stress[::-1]
    slope, start = _plain_line(strain, stress, young)
    for unit in (1.0, 0.01):
        if 1 / WRONG_SLOPE < slope / unit / young < WRONG_SLOPE:
            strain = (strain - start) * unit
            strain, stress = strain[strain > 0], stress[strain > 0]
            if not record.is_true:
                strain, stress = np.log1p(strain), stress * (1 + strain)
            return _table(strain, stress, slope / unit, necking(strain, stress))[0], slope / unit
    raise InputError("the slope is not the modulus")


def _agree(first: Table, second: Table, tolerance: float) -> bool:
    """From the proof stress on. Before it, a small change of slope moves the plastic strain by a large share."""
    plastic = [OFFSET_STRAIN, *(strain for strain, _ in first + second if strain > OFFSET_STRAIN)]
    one, other = (np.interp(plastic, *np.transpose(table)) for table in (first, second))
    return bool(np.allclose(one, other, rtol=tolerance, atol=0))


def hardening_table(record: Record, options: TestOptions, young: float) -> tuple[Table, list[str]]:
    """The hardening table, and any warnings about it.

    Where cleaning changes the table by less than 1 %, the table of the rows as they stand is kept, so that the stores
    that hold it can be resumed. It may differ by 3 % if its slope is `young`, which is then the better estimate.
    """
    test = interpret(record, options, young)
    table, caveats = _cleaned_table(test, young)
    if test.mode == "compression" or options.crosshead:
        return table, caveats
    try:
        with np.errstate(all="raise", under="ignore"):
            plain, slope = _plain_table(record, young)
    except (ValueError, ArithmeticError):  # These rows cannot be used without cleaning.
        return table, caveats
    tolerance = _SAME_TABLE_AT_YOUNG if abs(slope / young - 1) < _SAME_SLOPE else _SAME_TABLE
    return plain if _agree(plain, table, tolerance) else table, caveats
