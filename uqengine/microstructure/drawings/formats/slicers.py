"""What slicers add to a 3MF project: volumes that cut material away, or that only carry settings."""

from enum import Enum, auto

from uqengine.errors import InputError
from uqengine.microstructure.drawings.formats.package import Element, Package


class Role(Enum):
    MATERIAL = auto()
    NEGATIVE = auto()
    IGNORED = auto()


_SETTINGS = ("metadata/slic3r_pe_model.config", "metadata/model_settings.config")
"""Of PrusaSlicer and SuperSlicer, and of Bambu Studio and OrcaSlicer."""
_ROLES = {
    **dict.fromkeys(("modelpart", "normalpart"), Role.MATERIAL),
    **dict.fromkeys(("negativevolume", "negativepart"), Role.NEGATIVE),
    **dict.fromkeys(("parametermodifier", "modifierpart", "supportenforcer", "supportblocker"), Role.IGNORED),
}
_CURA_HELPERS = ("infill_mesh", "cutting_mesh", "anti_overhang_mesh", "support_mesh")


def _role(volume: Element) -> Role:
    stated = {entry.get("key"): entry.get("value") for entry in volume.iterfind("{*}metadata")}
    kind = volume.get("subtype") or stated.get("volume_type") or stated.get("part_type")
    if kind is None:
        return Role.IGNORED if stated.get("modifier") == "1" else Role.MATERIAL
    if (role := _ROLES.get(kind.lower().replace("_", ""))) is None:
        raise InputError(f"the slicer's project has a volume of the unknown type {kind!r}; export the part as an STL")
    return role


def is_cura_helper(item: Element) -> bool:
    entries = [*item.iterfind("{*}metadatagroup/{*}metadata"), *item.iterfind("{*}settings/{*}setting")]
    return any(
        (entry.get("name") or entry.get("key", "")).removeprefix("cura:") in _CURA_HELPERS
        and (entry.text or "").strip().lower() in ("true", "1")
        for entry in entries
    )


class SlicerSettings:
    """By the ids of the main model's objects."""

    def __init__(self, package: Package) -> None:
        trees = [package.tree(name) for name in _SETTINGS if name in package]
        self._objects = {item.get("id"): item for tree in trees for item in tree.iterfind("{*}object")}

    def _volumes(self, identifier: str | None) -> list[Element]:
        item = self._objects.get(identifier)
        return [] if item is None else list(item.iterchildren("{*}volume", "{*}part"))

    def triangle_roles(self, identifier: str | None) -> list[tuple[slice, Role]]:
        """The volumes that share an object's mesh."""
        ranged = (volume for volume in self._volumes(identifier) if "firstid" in volume.attrib)
        return [(slice(int(v.attrib["firstid"]), int(v.attrib["lastid"]) + 1), _role(v)) for v in ranged]

    def component_roles(self, identifier: str | None, components: list[str]) -> list[Role | None]:
        parts = [volume for volume in self._volumes(identifier) if "id" in volume.attrib]
        if [part.get("id") for part in parts] == components:  # One mesh may serve in several roles.
            return [_role(part) for part in parts]
        roles = {part.get("id"): _role(part) for part in parts}
        return [roles.get(component) for component in components]
