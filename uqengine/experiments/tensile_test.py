"""The hardening table of a tensile test in a CSV file."""

import hashlib
import re
import warnings
from pathlib import Path

import numpy as np
import scipy.optimize

from uqengine.definition import Definition
from uqengine.errors import InputError, ResultWarning
from uqengine.experiments.spreadsheet import Sheet
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.hardening import Table, necking, shortest_table
from uqengine.text import decoded
from uqkernels.arrays import Array

_LARGEST_FILE = 50_000_000
_STRAIN = re.compile("strain|elong|dehn|d[eé]forma|allong|eps|ε|%|mm/mm|in/in", re.IGNORECASE)
_STRESS = re.compile(r"stress|spannung|contrainte|tensi[oó]n\b|sigma|σ|\b[kmg]?pa\b|[kp]si\b|n/mm", re.IGNORECASE)
_TRUE = re.compile(r"true|wahr|vraie|\blog", re.IGNORECASE)
_STRAIGHT_PART = (0.1, 0.4)
"""Shares of the proof stress: above the grips' slack, and below any yielding."""
_SAME_SLOPE, _ODD_SLOPE, _WRONG_SLOPE, _ODD_DROP = 0.02, 0.1, 2.0, 0.02


class Reading(Definition):
    """How the file is to be understood. `Measured` explains the fields."""

    columns: tuple[int | str, int | str] | None = None
    percent: bool | None = None
    true_stress: bool | None = None


class TensileTest(Definition):
    """What was read. A store knows it by its checksum and holds its table, so its file may move or go."""

    path: str
    checksum: str
    reading: Reading
    table: Table


def _named_column(sheet: Sheet, name: int | str) -> int | None:
    if isinstance(name, int):
        return name - 1 if name - 1 in sheet.titles else None
    found = [column for column, title in sheet.titles.items() if name.strip().casefold() in title.casefold()]
    exact = [column for column in found if sheet.titles[column].casefold() == name.strip().casefold()]
    return (exact or found)[0] if len(exact or found) == 1 else None


def _columns(sheet: Sheet, given: tuple[int | str, int | str] | None) -> tuple[int, int]:
    """Those of the strain and the stress."""
    strain: int | None = None
    stress: int | None = None
    if given:
        strain, stress = (_named_column(sheet, name) for name in given)
    else:
        strains, stresses = (
            [column for column, title in sheet.titles.items() if words.search(title)] for words in (_STRAIN, _STRESS)
        )
        if len(strains) == len(stresses) == 1:
            strain, stress = strains[0], stresses[0]
        elif len(sheet.titles) == 2:
            first, second = sheet.titles
            strain, stress = (second, first) if strains == [second] or stresses == [first] else (first, second)
    if strain is None or stress is None or strain == stress:
        listed = ", ".join(f"{column + 1} {title!r:.30}" for column, title in list(sheet.titles.items())[:8])
        raise InputError(f"give columns = [strain, stress] as two of its columns of numbers: {listed}")
    return strain, stress


def _elastic_line(strain: Array, stress: Array, young: float) -> tuple[float, float]:
    """The slope of the straight part, and the strain at which it leaves zero stress."""
    proof, slope, start = stress.max(), np.nan, 0.0
    for _ in range(4):  # The straight part and the proof stress each define the other.
        low, high = (int(np.argmax(stress >= share * proof)) for share in _STRAIGHT_PART)
        part = slice(low, max(high, low + 1))
        if not (strain[part] > 0).any():
            raise InputError("the curve has no elastic part; give a table of plastic strain to J2 as its hardening")
        slope, start = float(np.median(stress[part] / strain[part].clip(1e-300))), 0.0
        for unit in (young, young / 100):
            if abs(slope / unit - 1) < _SAME_SLOPE:
                slope = unit
                break
        else:
            if high - low >= 3 and np.ptp(strain[part]) > 0:
                slope, intercept = np.polyfit(strain[part], stress[part], 1)
                start = -intercept / slope
        # Whether the strain is in per cent is not yet known, so the offset is a share of the elastic strain.
        beyond = (strain - start > 1.5 * stress / slope) & (np.arange(len(stress)) >= high)
        proof = stress[beyond.argmax()] if beyond.any() else proof
    return float(slope), float(start)


def _strain_unit(slope: float, young: float, percent: bool | None) -> float:
    """The one with which the curve's slope is about the modulus."""
    units = [1.0, 0.01] if percent is None else [0.01 if percent else 1.0]
    for unit in units:
        if 1 / _WRONG_SLOPE < slope / unit / young < _WRONG_SLOPE:
            return unit
    raise InputError(
        f"its elastic slope is {slope / units[0]:.4g}, but young is {young:g}; the stress must have young's unit, "
        "and the strain must come from an extensometer (see also columns and percent)"
    )


def _is_true(sheet: Sheet, columns: tuple[int, int]) -> bool:
    strain, stress = (bool(_TRUE.search(sheet.titles[column])) for column in columns)
    if strain != stress:
        raise InputError("only one of its two columns is called true; say what both are with true_stress")
    return stress


def _table(sheet: Sheet, young: float, reading: Reading) -> tuple[Table, list[str]]:
    """With what the user should know of it."""
    columns = _columns(sheet, reading.columns)
    strain, stress = sheet.numbers(columns)
    if stress.max() <= -stress.min() or strain.max() <= -strain.min():
        raise InputError("it should be a tensile test, with positive strain and stress")
    if strain[0] > strain[-1] and stress[-1] < stress[0]:  # Sorted from the end.
        strain, stress = strain[::-1], stress[::-1]
    slope, start = _elastic_line(strain, stress, young)
    percent = (sheet.is_percent(columns[0]) or None) if reading.percent is None else reading.percent
    unit = _strain_unit(slope, young, percent)
    slope, strain = slope / unit, (strain - start) * unit
    strain, stress = strain[strain > 0], stress[strain > 0]
    if not (_is_true(sheet, columns) if reading.true_stress is None else reading.true_stress):
        strain, stress = np.log1p(strain), stress * (1 + strain)

    yielded = (strain - stress / slope >= OFFSET_STRAIN) & (stress > 0.5 * np.maximum.accumulate(stress))
    if not yielded.any():
        raise InputError("the curve ends before 0.2 % of plastic strain; use Elastic for a brittle solid")
    end = max(necking(strain, stress), int(yielded.argmax())) + 1
    # Unloading loops are no part of the flow curve.
    onward = np.flatnonzero(strain[:end] >= np.maximum.accumulate(strain[:end]))
    strain, stress = strain[onward], stress[onward]
    rising = scipy.optimize.isotonic_regression(stress).x

    remarks = []
    if abs(slope / young - 1) > _ODD_SLOPE:
        remarks.append(
            f"its elastic slope is {slope:.4g}, but young is {young:g}; the solid gets young, and the plastic strain "
            "is counted from the curve's own slope; check both"
        )
    if (drop := np.abs(rising - stress).max() / rising[-1]) > _ODD_DROP:
        remarks.append(
            f"the stress falls before necking, which a solid here cannot; it is levelled, by up to {100 * drop:.2g} %"
        )
    return shortest_table(strain - rising / slope, rising, slope), remarks


def read_tensile_test(path: Path, young: float, reading: Reading) -> TensileTest:
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            raise InputError("this is not a CSV file of one test" if path.exists() else "no such file")
        if (data := path.read_bytes()).startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise InputError("this is a workbook; save its sheet as CSV")
        table, remarks = _table(Sheet.of(decoded(data, path.name)), young, reading)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    for remark in remarks:
        warnings.warn(f"{path}: {remark}", ResultWarning, stacklevel=2)
    # Rounded, so that the last bits of another machine's logarithm leave the checksum alone.
    table = tuple((float(f"{plastic:.8g}"), float(f"{flow:.8g}")) for plastic, flow in table)
    checksum = hashlib.sha256(repr(table).encode()).hexdigest()
    return TensileTest(path=str(path), checksum=checksum, reading=reading, table=table)
