"""A homogenised material as plain numbers, and writing it as a card for a finite-element program."""

import math
import os
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from uqengine.errors import InputError
from uqengine.export.orthotropy import COUPLINGS, is_orthotropic, orthotropic_part
from uqengine.files import check_output, replacing
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.hardening import Table, shortest_table
from uqkernels.arrays import Array

NASTRAN_SUFFIXES = (".bdf", ".nas")
SUFFIXES = (".inp", *NASTRAN_SUFFIXES)
_ABAQUS_ORDER = [0, 1, 2, 5, 4, 3]
"""11, 22, 33, 12, 13, 23 among xx, yy, zz, yz, xz, xy."""
_NASTRAN_ORDER = [0, 1, 2, 5, 3, 4]
"""x, y, z, xy, yz, zx among the same."""
_PER_LINE, _WIDTH, _NASTRAN_WIDTH = 8, 100, 70
_SIGNS = str.maketrans({"µ": "u", "±": "+/-", "×": "x", "°": " deg"})
_HOMOGENISED = (
    "This card describes a porous or mixed material as a uniform solid. It is valid where the part is many cells or "
    "pores wide. The material axes 1, 2, 3 are the image's x, y, z. No units are converted."
)
_ORIENTATION = (
    "Assign it with *SOLID SECTION, ELSET=..., MATERIAL={0}, ORIENTATION={0}. If the lattice is rotated in the part, "
    "edit the orientation: it gives the directions of the material axes 1 and 2 in the part's coordinates."
)
_VON_MISES = (
    "The hardening is one uniaxial curve, used with the von Mises criterion. The yield strength is therefore the same "
    "in every direction and in tension and compression, and pressure never causes yield, although it does in a foam or "
    "lattice. There is no buckling, densification or fracture. Abaqus keeps the stress constant after the last point."
)
_LINEAR = (
    "With orthotropic elasticity, CalculiX 2.20 uses only the first two points, and extends their line without limit. "
    "They are chosen so that this line passes through the yield strength and the last point. In CalculiX, do not rely "
    "on results beyond a plastic strain of {:.3g}."
)
NOT_FOR_CALCULIX = (
    "CalculiX accepts hardening only with orthotropic elasticity, and this stiffness has significant coupling terms in "
    "the image's axes. For CalculiX, leave out the hardening, or align the image with the material's axes"
)
_UNREAD = "This card follows the {0} manual, but it has not been read by {0}. Check it on one element first."


class Hill(NamedTuple):
    """Hill's criterion: the yield stress ratios R11, R22, R33, R12, R13 and R23."""

    ratios: tuple[float, ...]


class CrushableFoam(NamedTuple):
    """Deshpande and Fleck's criterion, with associated flow. Abaqus allows it only with isotropic elasticity."""

    strength_ratio: float
    """The uniaxial yield strength over the hydrostatic one."""
    young: float
    poisson: float


@dataclass(frozen=True)
class Card:
    stiffness: Any
    """6×6, in Voigt order. Negligible coupling terms are dropped."""
    density: float | None = None
    """The mean, including the pores."""
    hardening: Any = None
    """Points of (plastic strain, flow stress), as `hardening_table` gives them."""
    name: str = "UQENGINE"
    """Of both the material and its orientation."""
    comments: Iterable[str] = ()
    criterion: Hill | CrushableFoam | None = None
    """For Abaqus, in place of the von Mises criterion."""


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


def checked_stiffness(stiffness: Any) -> Array:
    matrix = np.asarray(stiffness, float)
    if matrix.shape != (6, 6) or not np.isfinite(matrix).all():
        raise InputError("a material card needs a 6×6 stiffness with no entry missing")
    if np.abs(matrix - matrix.T).max() > 1e-3 * np.abs(matrix).max():
        raise InputError("the stiffness is not symmetric")
    matrix = (matrix + matrix.T) / 2
    if np.linalg.eigvalsh(matrix)[0] <= 1e-9 * np.abs(matrix).max():
        raise InputError("the material has no stiffness against some strain, so a finite-element model cannot use it")
    return orthotropic_part(matrix) if is_orthotropic(matrix[None]) else np.asarray(matrix)


def _checked_hardening(hardening: Any) -> Array:
    table = np.asarray(hardening, float)
    is_table = table.ndim == 2 and table.shape[1] == 2 and len(table) and np.isfinite(table).all()
    if not is_table or table[0, 0] != 0 or (np.diff(table[:, 0]) <= 0).any() or (table[:, 1] <= 0).any():
        raise InputError("hardening should be points of (plastic strain, flow stress), with strains that rise from 0")
    return table


def _check(card: Card) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,69}", card.name):  # The limit of CalculiX for this law.
        raise InputError(f"a material's name is a letter and up to 69 letters, digits, _ or -, not {card.name!r:.60}")
    if card.density is not None and not 0 < card.density < math.inf:
        raise InputError(f"density must be positive, not {card.density:g}")


def _comments(texts: Iterable[str], mark: str = "**", width: int = _WIDTH) -> list[str]:
    """Plain ASCII, with every line marked, so that no text can become a keyword."""
    lines = []
    for text in [texts] if isinstance(texts, str) else texts:
        plain = unicodedata.normalize("NFKD", " ".join(str(text).translate(_SIGNS).split()))
        plain = re.sub("[^ -~]", "?", "".join(letter for letter in plain if not unicodedata.combining(letter)))
        lines += [f"{mark} {line}" for line in textwrap.wrap(plain, width)]
    return lines


def _lines(numbers: Sequence[float] | Array) -> list[str]:
    """CalculiX reads at most 20 characters of a number, and 132 of a line."""
    written = [f"{number + 0.0:.7e}" for number in numbers]
    return [", ".join(written[start : start + _PER_LINE]) for start in range(0, len(written), _PER_LINE)]


def _starting_linearly(table: Array) -> Array:
    """The same table from the 0.2 % offset on, but its first two points also line up with its last."""
    (plastic, flow), later = table.T, table[table[:, 0] > 1.001 * OFFSET_STRAIN]
    if not len(later):
        return table[[0, -1]] if len(table) > 2 else table
    proof = float(np.interp(OFFSET_STRAIN, plastic, flow))
    slope = (flow[-1] - proof) / (plastic[-1] - OFFSET_STRAIN)
    return np.array([(0, max(proof - slope * OFFSET_STRAIN, flow[0])), (OFFSET_STRAIN, proof), *later])


def _elastic_lines(stiffness: Array) -> list[str]:
    matrix = stiffness[np.ix_(_ABAQUS_ORDER, _ABAQUS_ORDER)]
    if matrix[COUPLINGS].any():
        return ["*ELASTIC, TYPE=ANISO", *_lines(matrix[np.tril_indices(6)])]
    return ["*ELASTIC, TYPE=ORTHO", *_lines([*matrix[np.tril_indices(3)], *np.diag(matrix)[3:]])]


def _plastic_lines(card: Card, stiffness: Array, program: str | None) -> list[str]:
    table, criterion, notes = _checked_hardening(card.hardening), card.criterion, [_VON_MISES]
    if program == "abaqus":
        notes = [] if criterion else notes
    elif criterion:
        raise InputError("CalculiX has neither Hill's criterion nor the crushable foam; they are for Abaqus")
    elif not stiffness[COUPLINGS].any():
        table = _starting_linearly(table)
        notes.append(_LINEAR.format(table[-1, 0]))
    elif program == "calculix":
        raise InputError(NOT_FOR_CALCULIX)
    else:
        notes.append(f"Warning: this card is for Abaqus only. {NOT_FOR_CALCULIX}.")
    points = [line for plastic, flow in table for line in _lines([flow, plastic])]
    if isinstance(criterion, CrushableFoam):
        constants = _lines([criterion.strength_ratio, (3 - criterion.strength_ratio**2) / 6])
        return ["*CRUSHABLE FOAM, HARDENING=ISOTROPIC", *constants, "*CRUSHABLE FOAM HARDENING", *points]
    return [*_comments(notes), "*PLASTIC", *points, *(["*POTENTIAL", *_lines(criterion.ratios)] if criterion else [])]


def keyword_lines(card: Card, program: str | None = None) -> list[str]:
    """The card for "calculix" or "abaqus". By default it is for both, unless only Abaqus can take its hardening."""
    _check(card)
    stiffness = checked_stiffness(card.stiffness)
    lines = _comments(card.comments) + _comments([_HOMOGENISED, _ORIENTATION.format(card.name)])
    if program != "calculix":
        lines += _comments(_UNREAD.format("Abaqus"))
    lines += [f"*ORIENTATION, NAME={card.name}", "1., 0., 0., 0., 1., 0.", f"*MATERIAL, NAME={card.name}"]
    if isinstance(card.criterion, CrushableFoam):
        lines += ["*ELASTIC, TYPE=ISOTROPIC", *_lines([card.criterion.young, card.criterion.poisson])]
    else:
        lines += _elastic_lines(stiffness)
    if card.density is not None:
        lines += ["*DENSITY", *_lines([card.density])]
    return lines if card.hardening is None else lines + _plastic_lines(card, stiffness, program)


def nastran_lines(card: Card, number: int = 1) -> list[str]:
    """A MAT9 entry in the large-field format, with this material number."""
    _check(card)
    if card.hardening is not None:
        raise InputError("a Nastran card is elastic; for hardening, write an .inp card")
    matrix = checked_stiffness(card.stiffness)[np.ix_(_NASTRAN_ORDER, _NASTRAN_ORDER)]
    numbers = [*matrix[np.triu_indices(6)], *([] if card.density is None else [card.density])]
    fields = [f"{number:>16}", *(f"{value + 0.0:16.8E}" for value in numbers)]
    axes = "Set CORDM on the PSOLID entry if the lattice is rotated in the part."
    lines = _comments(card.comments, "$", _NASTRAN_WIDTH)
    lines += _comments([_HOMOGENISED, axes, _UNREAD.format("Nastran")], "$", _NASTRAN_WIDTH)
    starts = range(0, len(fields), 4)
    return lines + [f"{'*' if start else 'MAT9*':<8}{''.join(fields[start : start + 4])}" for start in starts]


def is_for_nastran(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in NASTRAN_SUFFIXES


def write_cards(cards: Sequence[Card], path: str | os.PathLike[str], program: str | None = None) -> None:
    """Writes materials into one file, whose suffix chooses between the keyword format and Nastran's."""
    check_output(path, SUFFIXES)
    lines = []
    for number, card in enumerate(cards, start=1):
        lines += nastran_lines(card, number) if is_for_nastran(path) else keyword_lines(card, program)
    with replacing(path, SUFFIXES) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="ascii")


def write_card(
    stiffness: Any,
    path: str | os.PathLike[str],
    density: float | None = None,
    hardening: Any = None,
    name: str = "UQENGINE",
    comments: Iterable[str] = (),
    program: str | None = None,
) -> None:
    """Writes one material from plain numbers, which `Card` describes."""
    write_cards([Card(stiffness, density, hardening, name, comments)], path, program)
