"""Writers of small CAD files, which share no code with the readers."""

import io
import itertools
import struct
import zipfile

import numpy as np

import uqengine as uq
from cases import perfect

QUADS = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)])
FACES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
SITE = "http://schemas.microsoft.com/3dmanufacturing"


def vertices_of(low, high):
    return np.array(list(itertools.product(*zip(np.resize(low, 3), np.resize(high, 3), strict=True))), float)


def box(low, high):
    return vertices_of(low, high)[FACES]


def inverted(triangles):
    return triangles[:, ::-1]


BARS = [box(np.where(axis, 0, 3), np.where(axis, 8, 5)) for axis in np.eye(3)]
CROSS, CROSS_FRACTION = np.concatenate(BARS), 80 / 512


def binary_stl(triangles, count=None, header=b"solid as a binary file"):
    facets = b"".join(struct.pack("<12fH", 0, 0, 0, *facet.ravel(), 0) for facet in triangles)
    return header.ljust(80) + struct.pack("<I", len(triangles) if count is None else count) + facets


def text_stl(*solids, name="part"):
    def facet(corners):
        points = "".join(f"vertex {x:.7e} {y:.7e} {z:.7e}\n" for x, y, z in corners)
        return f"facet normal 0 0 0\nouter loop\n{points}endloop\nendfacet\n"

    return "".join(f"solid {name}\n{''.join(map(facet, solid))}endsolid {name}\n" for solid in solids)


def obj(*bodies, relative=False, name="part"):
    lines, count = [], 0
    for body in bodies:
        lines += [f"o {name}", *(f"v {x} {y} {z}" for x, y, z in body.reshape(-1, 3))]
        first = -3 * len(body) if relative else count + 1
        lines += [f"f {n} {n + 1} {n + 2}" for n in range(first, first + 3 * len(body), 3)]
        count += 3 * len(body)
    return "\n".join(lines) + "\n"


def mesh_object(number, triangles=(), more="", lattice="", points=None, metadata=""):
    points = np.reshape(triangles, (-1, 3)) if points is None else points
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in points)
    faces = "".join(f'<triangle v1="{3 * n}" v2="{3 * n + 1}" v3="{3 * n + 2}"/>' for n in range(len(triangles)))
    mesh = f"<mesh><vertices>{vertices}</vertices><triangles>{faces}</triangles>{lattice}</mesh>"
    return f'<object id="{number}" {more}>{metadata}{mesh}</object>'


def beam_object(number, points, beams, settings="", balls=""):
    beams = "".join(f"<b:beam {beam}/>" for beam in beams)
    lattice = f'<b:beamlattice radius="1" minlength="0.01" {settings}><b:beams>{beams}</b:beams>{balls}</b:beamlattice>'
    return mesh_object(number, lattice=lattice, points=points)


def assembly(number, *components):
    return f'<object id="{number}"><components>{"".join(f"<component {c}/>" for c in components)}</components></object>'


def model(objects, items=('objectid="1"',), unit="millimeter", more=""):
    spaces = (
        f'xmlns="{SITE}/core/2015/02" xmlns:b="{SITE}/beamlattice/2017/02" xmlns:p="{SITE}/production/2015/06" '
        f'xmlns:b2="{SITE}/beamlattice/balls/2020/07" xmlns:bo="http://schemas.3mf.io/3dmanufacturing/booleanoperations"'
    )
    build = "".join(f"<item {item}/>" for item in items)
    head = f'<?xml version="1.0" encoding="UTF-8"?><model unit="{unit}" {spaces} {more}>'
    return f"{head}<resources>{objects}</resources><build>{build}</build></model>"


def archive(main, others=None):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as package:
        for name, text in {"3D/3dmodel.model": main, **(others or {})}.items():
            package.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def saved(folder, name, content, **settings):
    """Its `Surface`. Triangles are written as a binary STL."""
    content = binary_stl(content) if isinstance(content, np.ndarray) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return uq.Surface(mesh=folder / name, **settings)


def fraction(structure, shape=24):
    return float(uq.sample(perfect(structure), shape, partial_volume=True, device="cpu").mean())


def volume(surface):
    """Of the solid in its cell. Rays give it much faster than a sample does."""
    from uqengine.microstructure.drawings.cell import chords_in

    cell = surface.mesh.cell
    return chords_in(cell.solid, cell.window).volume * max(cell.window.pitch) ** 3
