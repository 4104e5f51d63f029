"""3MF, with its extensions for production, beam lattices and Boolean operations.

lib3mf would parse the same XML, but it neither gives a lattice's solid nor reads the slicers' settings.
"""

from functools import cache

import numpy as np

from uqengine.errors import InputError
from uqengine.microstructure.drawings.beams import Beams
from uqengine.microstructure.drawings.formats.beam_lattice import beam_table, checked_indices
from uqengine.microstructure.drawings.formats.contents import Contents
from uqengine.microstructure.drawings.formats.package import Element, Package, attributes, part_name
from uqengine.microstructure.drawings.formats.slicers import Role, SlicerSettings, is_cura_helper
from uqengine.microstructure.drawings.solids import Clipped, Mesh, Solid, united
from uqengine.resources import require_memory
from uqengine.voxels.lengths import millimetres_in
from uqkernels.arrays import Array

Address = tuple[str, str]
"""An object's part of the archive, and its id there."""
_UNREAD_EXTENSIONS = ("volumetric", "implicit", "displacement", "securecontent")
_MOST_COPIES, _DEEPEST = 200_000, 50
_TRIANGLE_BYTES = 1000
_EXPORT = "export the part as a triangle mesh"


def _transform(element: Element) -> Array:
    matrix = np.eye(4)
    if given := element.get("transform"):
        matrix[:3] = np.array(given.split(), float).reshape(4, 3).T
    return matrix


def _target(element: Element, part: str) -> Address:
    return part_name(attributes(element).get("path", part)), element.attrib["objectid"].strip()


def _without(solids: list[Solid], cuts: list[Solid]) -> list[Solid]:
    return [Clipped(united(solids), "outside", united(cuts))] if solids and cuts else solids


class _Reader:
    def __init__(self, package: Package) -> None:
        self._package, self._root, self._slicer = package, package.root, SlicerSettings(package)
        self.unit: str = package.tree(self._root).get("unit", "millimeters")
        self.warnings: list[str] = []
        self._objects_in, self._arrays, self._load = cache(self._index), cache(self._parse_mesh), cache(self._count)

    def _index(self, part: str) -> dict[str, Element]:
        model = self._package.tree(part)
        for prefix in model.get("requiredextensions", "").split():
            if unread := [name for name in _UNREAD_EXTENSIONS if name in model.nsmap.get(prefix, "")]:
                raise InputError(f"it needs the {unread[0]} extension of 3MF, which is not read; {_EXPORT}")
        unit = model.get("unit", self.unit)
        if unit != "foot" and not millimetres_in(unit):
            raise InputError(f"its unit {unit!r} is not one of 3MF's; export it in millimetres")
        if millimetres_in(unit) != millimetres_in(self.unit):
            raise InputError(f"its parts state different units, {self.unit} and {unit}; export it in one unit")
        return {item.attrib["id"].strip(): item for item in model.iterfind("{*}resources/{*}object")}

    def _object(self, address: Address) -> Element:
        if (found := self._objects_in(address[0]).get(address[1])) is None:
            raise InputError(f"the file is damaged: object {address[1]} of {address[0]} is missing")
        return found

    def _parse_mesh(self, address: Address) -> tuple[Array, Array]:
        item = self._object(address)
        points = [(v.attrib["x"], v.attrib["y"], v.attrib["z"]) for v in item.iterfind("{*}mesh/{*}vertices/{*}vertex")]
        triangles = item.iterfind("{*}mesh/{*}triangles/{*}triangle")
        faces = np.array([(t.attrib["v1"], t.attrib["v2"], t.attrib["v3"]) for t in triangles], int).reshape(-1, 3)
        return np.array(points, float).reshape(-1, 3), checked_indices(faces, len(points))

    def _count(self, address: Address, depth: int) -> tuple[int, int]:
        """The objects and the vertices and triangles that it expands to."""
        if depth > _DEEPEST:
            raise InputError("the file is damaged: an object contains itself")
        item = self._object(address)
        links = [_target(link, address[0]) for link in item.iter("{*}component", "{*}booleanshape", "{*}boolean")]
        counts = [(1, sum(map(len, self._arrays(address)))), *(self._load(link, depth + 1) for link in links)]
        return sum(count[0] for count in counts), sum(count[1] for count in counts)

    def build(self) -> list[Solid]:
        self._objects_in(self._root)
        items = self._package.tree(self._root).findall("{*}build/{*}item")
        counts = [self._load(_target(item, self._root), 0) for item in items]
        if sum(count[0] for count in counts) > _MOST_COPIES:
            raise InputError(f"it places over {_MOST_COPIES:,} copies of its objects; export one cell")
        require_memory(_TRIANGLE_BYTES * sum(count[1] for count in counts), "its mesh", "export one cell")
        printed = [item for item in items if item.get("printable") not in ("0", "false")] or items
        return [solid for item in printed for solid in self._placed(item, self._root, np.eye(4))]

    def _placed(self, link: Element, part: str, outer: Array, any_type: bool = False) -> list[Solid]:
        """The solids of the object that a build item or a component names."""
        address, transform = _target(link, part), outer @ _transform(link)
        item = self._object(address)
        kind = item.get("type", "model")
        if kind in ("surface", "other") and not any_type:
            self.warnings.append(
                f"the drawing's objects of type {kind!r} are left out, since 3MF does not define them as solids; "
                "give them the type 'model' if they belong to the part"
            )
        if (kind != "model" and not any_type) or is_cura_helper(item):
            return []
        if attributes(item).get("meshresolution") == "lowres":
            raise InputError(f"its mesh is only a coarse preview of its slices; {_EXPORT}")
        if item.find("{*}mesh") is not None:
            return self._triangles(address, transform) + self._lattice(address, transform)
        if (shape := item.find("{*}booleanshape")) is not None:
            return self._boolean(shape, address[0], transform)
        if item.find("{*}components") is None:
            raise InputError(f"its object {address[1]} is neither a mesh nor made of components; {_EXPORT}")
        return self._components(address, transform)

    def _settings_id(self, address: Address) -> str | None:
        return address[1] if address[0] == self._root else None

    def _components(self, address: Address, transform: Array) -> list[Solid]:
        links = self._object(address).findall("{*}components/{*}component")
        roles = self._slicer.component_roles(self._settings_id(address), [link.get("objectid") for link in links])
        found: dict[Role, list[Solid]] = {Role.MATERIAL: [], Role.NEGATIVE: []}
        for link, role in zip(links, roles, strict=True):
            if role is not Role.IGNORED:
                found[role or Role.MATERIAL] += self._placed(link, address[0], transform, role is Role.NEGATIVE)
        return _without(found[Role.MATERIAL], found[Role.NEGATIVE])

    def _triangles(self, address: Address, transform: Array) -> list[Solid]:
        vertices, faces = self._arrays(address)
        if np.linalg.det(transform) < 0:  # A mirror image would otherwise be inside out.
            faces = faces[:, ::-1]
        corners = (vertices @ transform[:3, :3].T + transform[:3, 3])[faces]
        volumes = self._slicer.triangle_roles(self._settings_id(address))
        is_listed = np.zeros(len(faces), bool)
        for span, _ in volumes:
            if not 0 <= span.start < span.stop <= len(faces):
                raise InputError("the file is damaged: the slicer's settings name triangles that it does not hold")
            is_listed[span] = True
        pieces = [(corners[~is_listed], Role.MATERIAL), *((corners[span], role) for span, role in volumes)]
        solids: list[Solid] = [Mesh.of(piece) for piece, role in pieces if role is Role.MATERIAL and len(piece)]
        return _without(solids, [Mesh.of(piece) for piece, role in pieces if role is Role.NEGATIVE])

    def _lattice(self, address: Address, transform: Array) -> list[Solid]:
        lattice = self._object(address).find("{*}mesh/{*}beamlattice")
        if lattice is None or not len(table := beam_table(lattice, self._arrays(address)[0])):
            return []
        if not np.linalg.cond(transform[:3, :3]) < 1e9:
            raise InputError("the file is damaged: a transform flattens its beam lattice")
        beams, mode = Beams.of(table, transform), lattice.get("clippingmode", lattice.get("clipping", "none"))
        if mode == "none":
            return [beams]
        tool = self._triangles((address[0], lattice.attrib["clippingmesh"].strip()), transform)
        if mode not in ("inside", "outside") or not tool:
            raise InputError("the file is damaged: its beam lattice's clipping mesh or clipping mode is not valid")
        return [Clipped(beams, mode, united(tool))]

    def _boolean(self, shape: Element, part: str, transform: Array) -> list[Solid]:
        solids, operation = self._placed(shape, part, transform), shape.get("operation", "union")
        if operation not in ("union", "difference", "intersection"):
            raise InputError(f"the file is damaged: the Boolean operation {operation!r} is unknown")
        tools = [self._placed(link, part, transform, any_type=True) for link in shape.iterfind("{*}boolean")]
        if operation == "intersection":
            for tool in tools:
                solids = [Clipped(united(solids), "inside", united(tool))] if solids and tool else []
            return solids
        together = [solid for tool in tools for solid in tool]
        return solids + together if operation == "union" else _without(solids, together)


def read_3mf(data: bytes) -> Contents:
    reader = _Reader(Package(data))
    solids = reader.build()
    if not solids:
        raise InputError("its build holds no triangles and no beams, apart from any supports and modifiers")
    return Contents(united(solids), reader.unit, tuple(dict.fromkeys(reader.warnings)))
