"""The same material with another modulus or yield stress."""

import math
from typing import Any

from uqengine.errors import InputError
from uqengine.mechanics.curves import OFFSET_STRAIN
from uqengine.mechanics.materials.assignment import Material
from uqengine.mechanics.materials.solids import J2, Elastic, Void, flow_pieces, kinematic_modulus
from uqengine.mechanics.materials.tabulated import Datasheet, Voce


def nominal(material: Material) -> dict[str, float]:
    """Those of `young` and `yield_stress` that it has, as `scaled` takes them."""
    if isinstance(material, Void):
        return {}
    if isinstance(material, Elastic):
        return {"young": material.young}
    return {"young": material.young, "yield_stress": material.yield_stress or proof_stress(material)}


def proof_stress(material: Material) -> float:
    """The flow stress at 0.2 % of plastic strain; infinite if it never yields."""
    reached = [a + b * OFFSET_STRAIN for start, a, b in flow_pieces(material) if start <= OFFSET_STRAIN]
    return reached[-1] + kinematic_modulus(material) * OFFSET_STRAIN if reached else math.inf


def scaled(material: Material, young: float | None = None, yield_stress: float | None = None) -> Material:
    """With another modulus or yield stress. All other stresses of its curve keep their ratio to the yield stress."""
    given = {name: value for name, value in (("young", young), ("yield_stress", yield_stress)) if value is not None}
    if lacking := given.keys() - nominal(material).keys():
        raise InputError(f"a material of the kind {material.kind!r} has no {min(lacking)} to vary")
    changes: dict[str, Any] = dict(given)
    if yield_stress is not None:
        if not 0 < yield_stress < math.inf:
            raise InputError(f"yield_stress: must be positive, not {yield_stress:g}")
        factor = yield_stress / nominal(material)["yield_stress"]
        if isinstance(material, Datasheet):
            changes["tensile_strength"] = yield_stress * (material.tensile_strength / material.yield_stress)
        elif isinstance(material, Voce):
            changes["saturation_stress"] = yield_stress * (material.saturation_stress / material.yield_stress)
        elif isinstance(material, J2) and isinstance(material.hardening, float):
            changes["hardening"] = factor * material.hardening
        elif isinstance(material, J2) and isinstance(material.hardening, tuple):
            first = material.yield_stress  # Dividing first keeps a level piece exactly level.
            changes["hardening"] = [(plastic, yield_stress * (flow / first)) for plastic, flow in material.hardening]
        if kinematic_modulus(material):
            changes["kinematic_hardening"] = factor * kinematic_modulus(material)
    return material.replace(**changes)
