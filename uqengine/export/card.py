"""A material card in Abaqus's format, for the finite-element model of a whole part."""

import math
import os
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from uqengine.errors import InputError
from uqengine.files import replacing
from uqengine.mechanics.materials.hardening import Table, shortest_table
from uqkernels.arrays import Array

SUFFIXES = (".inp",)
_ABAQUS_ORDER = [0, 1, 2, 5, 4, 3]
"""11, 22, 33, 12, 13, 23 among xx, yy, zz, yz, xz, xy."""
_PER_LINE, _WIDTH = 8, 100
_SIGNS = str.maketrans({"µ": "u", "±": "+/-", "×": "x", "°": " deg"})
_ELASTIC = (
    "The mean response of a porous or mixed material, as if it were a uniform solid. It holds where the part is many "
    "cells or pores wide. Axes 1, 2, 3 are the image's x, y, z: give the section an orientation if the part's differ. "
    "No units are converted."
)
_PLASTIC = (
    "The hardening is one uniaxial curve, used as von Mises plasticity. So yield is the same in every direction and in "
    "tension and compression, and pressure never causes it, although it does in a foam or lattice. The stress is level "
    "after the last point. There is no buckling, densification or fracture. CalculiX takes *PLASTIC only after an "
    "isotropic or orthotropic *ELASTIC, so for CalculiX leave the hardening out."
)


def hardening_table(strain: Any, stress: Any, modulus: float) -> Table:
    """(plastic strain, flow stress) from first yield on, within 0.5 % of a curve that loads one way from rest."""
    strain, stress = np.asarray(strain, float), np.asarray(stress, float)
    if strain.ndim != 1 or strain.shape != stress.shape or not strain.size or not 0 < modulus < math.inf:
        raise InputError("a hardening curve needs as many stresses as strains, and a positive modulus")
    if not np.isfinite([strain, stress]).all():
        raise InputError("the curve has steps that did not converge, so it gives no hardening")
    sign, moved = np.sign(strain[-1]), strain != 0
    strain, stress = sign * strain[moved], sign * stress[moved]
    if not strain.size or (np.diff(strain, prepend=0) <= 0).any() or (stress <= 0).any():
        raise InputError("a hardening curve needs a load that rises steadily, and not a cycle")
    stress = np.maximum.accumulate(stress)  # Only the solver's tolerance can make it fall.
    plastic = strain - stress / modulus
    if plastic[-1] <= 0.01 * strain[-1]:
        raise InputError("the curve stays elastic, so it gives no hardening; use a solid that yields, or more strain")
    if plastic[0] > 0.05 * strain[0]:
        raise InputError("the curve yields within its first step, so its first yield is unknown; use more steps")
    return shortest_table(np.append(0.0, plastic[1:]), stress, modulus)


def _comment(text: str) -> list[str]:
    """Plain ASCII, with every line marked, so that no text can become a keyword."""
    plain = unicodedata.normalize("NFKD", " ".join(str(text).translate(_SIGNS).split()))
    plain = re.sub("[^ -~]", "?", "".join(letter for letter in plain if not unicodedata.combining(letter)))
    return [f"** {line}" for line in textwrap.wrap(plain, _WIDTH)]


def _lines(numbers: Sequence[float] | Array) -> list[str]:
    """CalculiX reads at most 20 characters of a number, and 132 of a line."""
    written = [f"{number + 0.0:.7e}" for number in numbers]
    return [", ".join(written[start : start + _PER_LINE]) for start in range(0, len(written), _PER_LINE)]


def _checked_stiffness(stiffness: Any) -> Array:
    matrix = np.asarray(stiffness, float)
    if matrix.shape != (6, 6) or not np.isfinite(matrix).all():
        raise InputError("a material card needs a 6×6 stiffness with no entry missing")
    if np.abs(matrix - matrix.T).max() > 1e-3 * np.abs(matrix).max():
        raise InputError("the stiffness is not symmetric")
    matrix = (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] <= 1e-9 * np.abs(matrix).max():
        raise InputError("the material has no stiffness against some strain, so a finite-element model cannot use it")
    return np.asarray(matrix)


def _checked_hardening(hardening: Any) -> Array:
    table = np.asarray(hardening, float)
    is_table = table.ndim == 2 and table.shape[1] == 2 and len(table) and np.isfinite(table).all()
    if not is_table or table[0, 0] != 0 or (np.diff(table[:, 0]) <= 0).any() or (table[:, 1] <= 0).any():
        raise InputError("hardening should be points of (plastic strain, flow stress), with strains that rise from 0")
    return table


def write_card(
    stiffness: Any,
    path: str | os.PathLike[str],
    density: float | None = None,
    hardening: Any = None,
    name: str = "UQENGINE",
    comments: Iterable[str] = (),
) -> None:
    """`stiffness` is in Voigt order, `density` is the mean with the pores, and `hardening` is a `hardening_table`."""
    matrix = _checked_stiffness(stiffness)[np.ix_(_ABAQUS_ORDER, _ABAQUS_ORDER)]
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,79}", name):
        raise InputError(f"a material's name is a letter and up to 79 letters, digits, _ or -, not {name!r:.60}")
    if density is not None and not 0 < density < math.inf:
        raise InputError(f"density must be positive, not {density:g}")
    remarks = [comments] if isinstance(comments, str) else list(comments)
    lines = [line for text in (*remarks, _ELASTIC) for line in _comment(text)]
    lines += [f"*MATERIAL, NAME={name}", "*ELASTIC, TYPE=ANISO", *_lines(matrix[np.tril_indices(6)])]
    if density is not None:
        lines += ["*DENSITY", *_lines([density])]
    if hardening is not None:
        lines += [*_comment(_PLASTIC), "*PLASTIC"]
        lines += [line for plastic, flow in _checked_hardening(hardening) for line in _lines([flow, plastic])]
    with replacing(path, SUFFIXES) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="ascii")
