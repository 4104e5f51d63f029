"""The constitutive law that every solver evaluates: its state, its stress update and its tangent.

It is Hooke's law with von Mises plasticity, piecewise linear isotropic hardening and linear kinematic hardening.
The stress update stands once for each device, in `cpu/law.py` and `cuda/law.cuh`. Tensors are in Voigt order, with
engineering shear strain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from uqkernels.arrays import Array

PLASTIC_STRAIN, BACK_STRESS = 6, 7
"""Places in a point's state. The six stresses come first, and only kinematic hardening has the back stresses."""
COLUMNS = 5
_NEVER = 1e15
"""A stress or strain that is never reached, and whose square still fits float32."""
_TRACE = np.array([1.0, 1, 1, 0, 0, 0])


class Constants(NamedTuple):
    """One material's."""

    young: float
    poisson: float
    pieces: Sequence[tuple[float, float, float]] = ()
    """The flow stress a + b·p at the plastic strain p, as (the p where the piece starts, a, b)."""
    kinematic: float = 0.0


@dataclass(frozen=True)
class MaterialLaw:
    table: Array
    """[piece, material, column]. The first piece is λ, μ, a, b and the kinematic modulus. Each further piece is
    0, the plastic strain at which it starts, a, b and 0."""
    unit: float
    """The stress that is 1 in the table and in the state: the largest shear modulus."""

    @classmethod
    def of(cls, materials: Sequence[Constants]) -> "MaterialLaw":
        shears = [material.young / (2 + 2 * material.poisson) for material in materials]
        unit, pieces = max(shears) or 1.0, max(len(material.pieces) for material in materials)
        table = np.tile([0.0, _NEVER, _NEVER, 0.0, 0.0], (max(pieces, 1), len(materials), 1))
        for index, (material, shear) in enumerate(zip(materials, shears, strict=True)):
            for piece, (start, intercept, slope) in enumerate(material.pieces):
                table[piece, index, 1:4] = start, intercept / unit, slope / unit
            table[0, index, :2] = shear / unit * 2 * material.poisson / (1 - 2 * material.poisson), shear / unit
            table[0, index, 4] = material.kinematic / unit
        return cls(table, unit)

    @property
    def lame(self) -> Array:
        return self.table[0, :, 0]

    @property
    def shear(self) -> Array:
        return self.table[0, :, 1]

    @property
    def incompressibility(self) -> float:
        """The greatest λ/μ of the materials."""
        return float(np.max(self.lame[self.shear > 0] / self.shear[self.shear > 0], initial=0))

    @property
    def state_size(self) -> int:
        """How many numbers a material point carries from one step to the next."""
        return BACK_STRESS + 6 if self.table[0, :, 4].any() else BACK_STRESS

    def with_elasticity(self, lame: Array, shear: Array) -> "MaterialLaw":
        table = self.table.copy()
        table[0, :, 0], table[0, :, 1] = lame, shear
        return replace(self, table=table)

    def tangent(self, material: int, yielding: Array | None = None) -> Array:
        """The 6×6 continuum tangent. It is elastic, unless the state of a point that goes on `yielding` is given."""
        lame, shear, _, _, kinematic = self.table[0, material]
        elastic = np.asarray(lame * np.outer(_TRACE, _TRACE) + shear * np.diag(1 + _TRACE))
        if yielding is None:
            return elastic
        relative = yielding[:6] - yielding[:3].mean() * _TRACE
        if self.state_size > BACK_STRESS:
            relative = relative - yielding[BACK_STRESS:]
        normal = 3 * shear * relative / np.sqrt(1.5 * relative @ ((2 - _TRACE) * relative))
        piece = np.count_nonzero(self.table[1:, material, 1] <= yielding[PLASTIC_STRAIN])
        return np.asarray(elastic - np.outer(normal, normal) / (3 * shear + self.table[piece, material, 3] + kinematic))
