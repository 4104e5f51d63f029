"""A tensile or compression test, from the file that a testing machine wrote."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from uqengine.errors import InputError, ResultWarning
from uqengine.experiments.cleaning import Loading, advancing, loading, without_loops
from uqengine.experiments.faults import suspected_faults
from uqengine.experiments.landmarks import ElasticLine, elastic_line, first_peak, greatest_stress, offset_yield
from uqengine.experiments.options import Mode, TestOptions
from uqengine.experiments.record import Record, read_record
from uqkernels.arrays import Array

__all__ = ["LabTest", "TestOptions", "interpret", "naming", "read_curve", "read_test"]

WRONG_SLOPE = 2.0
"""An extensometer's slope is within this factor of the modulus, unless a unit is wrong."""
_GREATEST_FRACTION, _GREATEST_ELASTIC_STRAIN = 1.5, 0.08
_STIFFEST_SOLID = 1.3e6
"""In MPa, a little above diamond."""
_COLLAPSE = 0.75


@dataclass(frozen=True, eq=False)
class LabTest:
    """A measured stress–strain curve, in engineering values that are positive in both tension and compression."""

    strain: Array = field(repr=False)
    """The strain as a fraction, which rises from zero. The toe region is removed."""
    stress: Array = field(repr=False)
    yield_strength: float
    """The 0.2 % offset yield strength, from the curve's own slope. It is NaN if the curve ends before that."""
    peak_stress: float
    """The first maximum, or the greatest stress if there is none. In tension it is always the greatest stress."""
    slope: float
    """The slope of the elastic part. It is not a modulus if `crosshead` is true."""
    mode: Mode | None
    """"tension" or "compression", or None if neither the file nor the options show it."""
    crosshead: bool
    """Whether the options or the titles say that the strain includes the machine's compliance."""
    unit: str | None
    """The unit of the stress, if the file states it."""
    notes: tuple[str, ...] = field(repr=False)
    """What was read, and what was removed."""
    warnings: tuple[str, ...] = field(repr=False)


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Puts the file's name before the message of an error."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _line(strain: Array, stress: Array) -> ElasticLine:
    rows = advancing(strain)
    if len(rows) < 2:
        raise InputError("its strain does not rise; check that columns names the right ones")
    return elastic_line(strain[rows], stress[rows])


def _from_origin(curve: Loading, unit: float) -> tuple[Array, Array, ElasticLine]:
    """A table that was typed in often starts at first yield, and leaves out the origin."""
    strain, stress = curve.strain * unit, curve.stress
    try:
        return strain, stress, _line(strain, stress)
    except InputError:
        if not 0 < strain[0] < _GREATEST_ELASTIC_STRAIN or stress[0] <= 0:
            raise
    strain, stress = np.append(0.0, strain), np.append(0.0, stress)
    return strain, stress, _line(strain, stress)


def _fits(curve: Loading, unit: float, young: float) -> bool:
    try:
        return 1 / WRONG_SLOPE < _from_origin(curve, unit)[2].slope / young < WRONG_SLOPE
    except InputError:
        return False


def _strain_unit(record: Record, curve: Loading, options: TestOptions, young: float | None) -> float:
    """As stated, or else as the solid's modulus or the size of the strains shows."""
    if young and options.percent is None and record.strain_unit in (None, 1.0) and not record.crosshead:
        for unit in (1.0, 0.01):
            if _fits(curve, unit, young):
                return unit
    if record.strain_unit:
        return record.strain_unit
    extent = float(np.ptp(curve.strain))
    if _GREATEST_FRACTION < extent <= 100:
        return 0.01
    if extent <= _GREATEST_FRACTION:
        strain, stress, line = _from_origin(curve, 1.0)
        strength = offset_yield(strain, stress, line)
        if (stress.max() if np.isnan(strength) else strength) / line.slope < _GREATEST_ELASTIC_STRAIN:
            return 1.0
    raise InputError(
        f"its strain spans {extent:.3g}, and no unit is stated; give percent as true or false, or give length if this "
        "column is a displacement, and give columns if the stress comes first"
    )


def _mode(record: Record, curve: Loading, options: TestOptions) -> tuple[Mode | None, list[str]]:
    """The sign outranks the words, since a compression test may be run with a method for tension."""
    shown = "compression" if curve.is_negative else record.mode
    if options.mode and shown and options.mode != shown:
        return options.mode, [f"it is read as {options.mode}, but its signs or titles suggest {shown}; check mode"]
    return options.mode or shown, []


def _engineering(strain: Array, stress: Array, mode: Mode | None) -> tuple[Array, Array]:
    if strain[-1] > 5:
        raise InputError(f"its true strain reaches {strain[-1]:.3g}; check percent and true_stress")
    sign = -1 if mode == "compression" else 1
    return sign * np.expm1(sign * strain), stress * np.exp(-sign * strain)


def _cleaned(strain: Array, stress: Array, line: ElasticLine) -> tuple[Array, Array, list[str]]:
    """Without loops, the toe and what follows the final break. With notes on what was removed."""
    rows, loops = without_loops(strain, stress, line.slope)
    notes = [f"{loops} unloading loops or pauses were removed"] if loops else []
    if backwards := len(strain) - len(rows):
        notes.append(f"{backwards} rows were removed in total because the strain does not increase there")
    strain, stress = strain[rows] - line.start, stress[rows]
    notes.append(f"the strain is counted from {100 * line.start:z.3f} %, where the elastic line crosses zero stress")
    first = int(np.argmax((stress >= line.lowest) & (strain > 0)))
    last = int(np.flatnonzero(stress > 0.01 * stress.max())[-1])
    if last < first or strain[first] <= 0:
        raise InputError("it holds no loading curve; check that columns names the right ones")
    return np.append(0.0, strain[first : last + 1]), np.append(0.0, stress[first : last + 1].clip(0)), notes


def _implausible(record: Record, line: ElasticLine) -> list[str]:
    if record.unit != "MPa" or line.slope < _STIFFEST_SOLID:
        return []
    return [f"its elastic slope is {line.slope:.3g} MPa, above that of any solid; check its units, area and length"]


def _crushed_in_tension(mode: Mode | None, stress: Array, strength: float) -> list[str]:
    """A lattice is often crushed with a method that is named for tension."""
    before = stress[: stress.argmax() + 1]
    top = np.maximum.accumulate(before)
    if mode != "tension" or not ((top >= strength) & (before < _COLLAPSE * top)).any():
        return []
    return [
        (
            "the file says that the test is in tension, but the stress collapses and rises again, as in crushing; give "
            "mode"
        )
    ]


def interpret(record: Record, options: TestOptions, young: float | None = None) -> LabTest:
    """`young`, the solid's modulus, only helps to tell whether a strain without a unit is in per cent."""
    curve = loading(record.strain, record.stress)
    mode, caveats = _mode(record, curve, options)
    unit = _strain_unit(record, curve, options, young)
    strain, stress, line = _from_origin(curve, unit)
    strain, stress, removed = _cleaned(strain, stress, line)
    notes = [*record.notes, *removed]
    if not record.strain_unit:
        notes.append(f"the strain has no stated unit, and is taken {'in per cent' if unit < 1 else 'as a fraction'}")
    if curve.stray_rows:
        notes.append(f"{curve.stray_rows} rows were removed as spikes")
    later = curve.later_stress
    if record.is_true:
        strain, stress, later = *_engineering(strain, stress, mode), later[:0]
        notes.append(f"the true values were converted to engineering ones for {mode or 'tension'}")
    if mode == "compression" and strain[-1] >= 1:
        raise InputError(f"it is compressed by {100 * strain[-1]:.0f} %, which is impossible; check percent and length")

    strength = offset_yield(strain, stress, ElasticLine(line.slope, 0.0, 0.0))
    caveats += suspected_faults(unit * curve.strain, curve.stress, line, float(np.fmin(strength, stress.max())))
    goes_on = later.size > 0 and greatest_stress(later) > 1.01 * stress.max()
    history = np.append(stress, later) if goes_on else stress
    peak = None if mode == "tension" else first_peak(history, 0.1 * stress.max() if np.isnan(strength) else strength)
    caveats += _implausible(record, line) + ([] if options.mode else _crushed_in_tension(mode, stress, strength))
    if peak and mode is None and greatest_stress(history) > 1.01 * peak:
        notes.append('the peak is the first maximum; for the greatest stress of a tensile test, give mode = "tension"')
    if goes_on:
        caveats.append(
            f"the strain stops at {100 * strain[-1]:.3g} % while the stress still rises, as when an extensometer is "
            "removed, so the curve ends there; to get the whole curve, read the crosshead displacement with "
            "crosshead = true"
        )
    strain.flags.writeable = stress.flags.writeable = False
    return LabTest(
        strain=strain,
        stress=stress,
        yield_strength=strength,
        peak_stress=peak or greatest_stress(history),
        slope=line.slope,
        mode=mode,
        crosshead=record.crosshead,
        unit=record.unit,
        notes=tuple(notes),
        warnings=(*record.warnings, *caveats),
    )


def read_curve(path: str | os.PathLike[str], options: TestOptions) -> LabTest:
    """As `read_test`, but its warnings are only returned. They do not name the file."""
    with naming(path):
        return interpret(read_record(Path(path).expanduser(), options), options)


def read_test(
    path: str | os.PathLike[str],
    area: float | None = None,
    length: float | None = None,
    *,
    mode: Mode | None = None,
    crosshead: bool | None = None,
    specimen: int | str | None = None,
    columns: tuple[int | str, int | str] | None = None,
    percent: bool | None = None,
    true_stress: bool | None = None,
) -> LabTest:
    """Reads a tension or compression test from a testing machine's export, and cleans its curve.

    Spikes, unloading loops and the toe region are removed. If the file is ambiguous, the error message names the
    argument that you need to give.

    Args:
        path: A text file, such as CSV, or an .xlsx workbook.
        area: The original cross-sectional area in mm², if the file holds forces. The stress is then in MPa. The default
            is the area that the file states.
        length: The original gauge length or height in mm, if the file holds displacements. The default is the length
            that the file states.
        mode: "tension" or "compression". By default it is inferred from the signs and the column titles.
        crosshead: Whether the strain was measured at the crosshead, and so includes the machine's compliance. By
            default this is inferred from the column title.
        specimen: The specimen to read if the file has several, by its name or its number from 1.
        columns: The columns of strain (or displacement) and stress (or force), by their titles or their numbers from 1.
        percent: Whether the strain is in per cent. By default this is inferred from the title, or else from the values.
        true_stress: Whether the file holds true stress and strain. By default it does only if both titles say so.

    Returns:
        The test. Its `strain` and `stress` are positive engineering values. `yield_strength` is the 0.2 % proof stress,
        or NaN. `peak_stress` is the first maximum of the stress; in tension, or if there is no maximum, it is the
        highest stress. `slope` is the slope of the elastic part, which is not a modulus if `crosshead` is true. The
        test also has its `mode`, the `unit` of stress, `notes` on what was read and removed, and its `warnings`.

    Example:
        >>> rows = [(0, 0), (0.1, 8), (0.5, 9), (5, 11), (7.5, 10)]
        >>> np.savetxt("bar.csv", rows, delimiter=";", header="Travel (mm);Force (kN)")
        >>> test = uq.read_test("bar.csv", area=20, length=50)
        >>> round(test.yield_strength), round(test.peak_stress), test.unit
        (413, 550, 'MPa')
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: should be the path of a file, not {type(path).__name__}")
    options = TestOptions(
        area=area,
        length=length,
        mode=mode,
        crosshead=crosshead,
        specimen=specimen,
        columns=columns,
        percent=percent,
        true_stress=true_stress,
    )
    test = read_curve(path, options)
    for caveat in test.warnings:
        warnings.warn(f"{path}: {caveat}", ResultWarning, stacklevel=2)
    return test
