"""STL, OBJ and 3MF as exporters and slicers write them, whole and damaged."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest

import uqengine as uq
from cases import perfect
from microstructure.cad import (
    BARS,
    CROSS,
    archive,
    assembly,
    beam_object,
    binary_stl,
    box,
    fraction,
    mesh_object,
    model,
    obj,
    saved,
    text_stl,
    vertices_of,
    volume,
)
from uqengine.microstructure.structures.base import cell_size

PI = np.pi
CONCAVE = [(0, 2), (0, 0), (2, 0), (2, 1), (1, 1), (1, 2)]
PRISM = "".join(f"v {x} {y} {z} 0.5 0.5 0.5\n" for z in (0, 2) for x, y in CONCAVE) + "vn 0 0 1\nf 6 5 4 3 2 1\n"
PRISM += "f 7//1 8//1 9//1 \\\n10//1 11//1 12//1 # the top\n"
PRISM += "".join(f"f\t{n + 1} {(n + 1) % 6 + 1} {(n + 1) % 6 + 7} {n + 7}\n" for n in range(6))
SPELLINGS = {
    "trailing.stl": binary_stl(CROSS) + b"\r\n",
    "padded.stl": binary_stl(CROSS) + bytes(5000),
    "comment.stl": binary_stl(CROSS) + b"Written by an exporter that signs its files, at some length. endsolid",
    "uncounted.stl": binary_stl(CROSS, count=0),
    "undercounted.stl": binary_stl(CROSS, count=24),
    "joined.stl": b"".join(map(binary_stl, BARS)),
    "latin.stl": text_stl(*BARS, name="Würfel vertex normal").encode("latin-1"),
    "utf16.stl": text_stl(CROSS).upper().encode("utf-16"),
    "commas.stl": text_stl(CROSS).replace(".", ",").replace("\n", "\r"),
    "relative.obj": obj(*BARS, relative=True),
    "japanese.obj": obj(*BARS, name="構造表").encode("shift-jis"),
    "marked.obj": obj(CROSS).partition("\n")[2].encode("utf-8-sig"),
    "latin.3mf": archive(model(mesh_object(1, CROSS, 'name="Würfel"')).encode("latin-1")),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_solid(name, tmp_path):
    assert volume(saved(tmp_path, name, SPELLINGS[name])) == pytest.approx(80, rel=2e-3)


def test_an_obj_may_have_concave_polygons_colours_and_continued_lines(tmp_path):
    assert volume(saved(tmp_path, "prism.obj", PRISM)) == pytest.approx(6, rel=2e-3)


def prusa(kind):
    volumes = [(0, 35, "ModelPart"), (36, 47, kind)]
    text = '<volume firstid="{}" lastid="{}"><metadata type="volume" key="volume_type" value="{}"/></volume>'
    settings = f'<config><object id="1">{"".join(text.format(*volume) for volume in volumes)}</object></config>'
    return archive(model(mesh_object(1, np.concatenate([CROSS, BORE]))), {"Metadata/Slic3r_PE_model.config": settings})


def bambu(kind):
    parts = model(mesh_object(1, CROSS) + mesh_object(2, BORE, 'type="other"'), ())
    main = model(assembly(1, *(f'objectid="{n}" p:path="/3D/Objects/a.model"' for n in (1, 2))))
    settings = (
        f'<config><object id="1"><part id="1" subtype="normal_part"/><part id="2" subtype="{kind}"/></object></config>'
    )
    return archive(main, {"3D/Objects/a.model": parts, "Metadata/model_settings.config": settings})


def with_second_object(more="", metadata="", item=""):
    objects = mesh_object(1, CROSS) + mesh_object(2, BORE, more, metadata=metadata)
    return archive(model(objects, ['objectid="1"', f'objectid="2" {item}']))


BORE = box((3.5, 3.5, -2), (4.5, 4.5, 10))
CURA = '<metadatagroup><metadata name="cura:infill_mesh">True</metadata></metadatagroup>'
DIFFERENCE = '<object id="3"><bo:booleanshape objectid="1" operation="difference">'
DIFFERENCE += '<bo:boolean objectid="2"/></bo:booleanshape></object>'
HALF = np.concatenate([box((0, 3, 3), (4.5, 5, 5)), box((3, 0, 3), (4.5, 8, 5)), box((3, 3, 0), (4.5, 5, 8))])
PROJECTS = {
    "PrusaSlicer's modifier": (prusa("ParameterModifier"), 80),
    "PrusaSlicer's support blocker": (prusa("SupportBlocker"), 80),
    "PrusaSlicer's negative volume": (prusa("NegativeVolume"), 72),
    "Bambu's modifier": (bambu("modifier_part"), 80),
    "Bambu's negative part": (bambu("negative_part"), 72),
    "Cura's modifier": (with_second_object(metadata=CURA), 80),
    "a support": (with_second_object('type="support"'), 80),
    "a solid support": (with_second_object('type="solidsupport"'), 80),
    "an item that is not printed": (with_second_object(item='printable="0"'), 80),
    "a Boolean difference": (
        archive(model(mesh_object(1, CROSS) + mesh_object(2, BORE) + DIFFERENCE, ['objectid="3"'])),
        72,
    ),
    "a mirrored copy": (
        archive(model(mesh_object(1, HALF), ['objectid="1"', 'objectid="1" transform="-1 0 0 0 1 0 0 0 1 8 0 0"'])),
        80,
    ),
    "one id in three parts": (
        archive(
            model(
                mesh_object(1, BARS[0]) + assembly(2, 'objectid="1"', 'objectid="1" p:path="/3D/a%20b.model"'),
                ['objectid="2"', 'objectid="1" p:path="/3D/C.model"'],
            ),
            {"3D/a b.model": model(mesh_object(1, BARS[1]), ()), "3D/c.model": model(mesh_object(1, BARS[2]), ())},
        ),
        80,
    ),
}


@pytest.mark.parametrize("name", PROJECTS)
def test_only_what_is_printed_as_the_part_counts(name, tmp_path):
    surface = saved(tmp_path, "project.3mf", PROJECTS[name][0])
    assert volume(surface) == pytest.approx(PROJECTS[name][1], rel=2e-3)
    np.testing.assert_allclose(cell_size(surface), 8)


def test_a_negative_volume_reaches_the_samples(tmp_path):
    with pytest.warns(uq.ResultWarning, match="thin walls"):
        assert fraction(saved(tmp_path, "a.3mf", prusa("NegativeVolume"), unit="mm"), 16) == pytest.approx(
            72 / 512, rel=0.02
        )


@pytest.mark.parametrize(
    ("unit", "size"), {"micron": 1e-3, "centimeter": 10, "inch": 25.4, "foot": 304.8, "meter": 1e3}.items()
)
def test_every_unit_of_3mf(unit, size, tmp_path):
    surface = saved(tmp_path, "a.3mf", archive(model(mesh_object(1, CROSS), unit=unit)))
    np.testing.assert_allclose(cell_size(surface), 8 * size)


ENDS, BEAM = [(3, 3, 2.5), (5, 5, 3.5), (3, 3, 2.505)], 'v1="0" v2="1"'
BALL = '<b2:balls><b2:ball vindex="1" r="1.25"/></b2:balls>'
# A ball of radius 1.25 adds itself, less what a cylinder of radius 1 that ends at its centre has of it.
BULGE = 2 / 3 * PI * (1.25**3 + 0.75**3)
BEAMS = {
    "butt": (beam_object(1, ENDS, [BEAM, 'v1="0" v2="2" r1="2" cap1="sphere"'], 'cap="butt"'), 3 * PI),
    "spheres": (beam_object(1, ENDS, [BEAM]), 3 * PI + 4 / 3 * PI),
    "one radius": (beam_object(1, ENDS, [BEAM + ' r1="1.5" cap2="butt"']), 6.75 * PI + 2.25 * PI),
    "tapered": (beam_object(1, ENDS, [BEAM + ' r1="2" r2="0.5"'], 'cap="hemisphere"'), 5.25 * PI + 2 / 3 * PI * 8.125),
    "one ball": (
        beam_object(1, ENDS, [BEAM], 'cap="butt" b2:ballmode="mixed" b2:ballradius="3"', BALL),
        3 * PI + BULGE,
    ),
    "all balls": (
        beam_object(1, ENDS, [BEAM], 'cap="butt" b2:ballmode="all" b2:ballradius="1.25"'),
        3 * PI + 2 * BULGE,
    ),
    **{
        f"clipped {mode}": (
            mesh_object(2, box((0, 0, 0), (8, 8, 3)))
            + beam_object(1, [(4, 4, -1), (4, 4, 8)], [BEAM], f'cap="butt" clippingmode="{mode}" clippingmesh="2"'),
            length * PI,
        )
        for mode, length in (("inside", 3), ("outside", 5))
    },
}


@pytest.mark.parametrize("name", BEAMS)
def test_beams_have_their_exact_volume(name, tmp_path):
    surface = saved(tmp_path, "a.3mf", archive(model(BEAMS[name][0])), pitch=8, origin=0)
    assert volume(surface) == pytest.approx(BEAMS[name][1], rel=0.01)


def test_a_transform_stretches_beams_and_their_bounding_box(tmp_path):
    item = 'objectid="1" transform="0 2 0 1 0 0 0 0 0.5 7 8 9"'
    surface = saved(tmp_path, "a.3mf", archive(model(BEAMS["spheres"][0], [item])))
    assert volume(surface) == pytest.approx(BEAMS["spheres"][1], rel=0.005)
    np.testing.assert_allclose(cell_size(surface), (4, 8, 1.5))


def test_a_beam_lattice_on_a_plate_is_sampled_like_the_same_struts(tmp_path):
    points, beams = [*vertices_of(0, 4), (2, 2, 2)], [f'v1="{n}" v2="8" r1="0.4"' for n in range(8)]
    objects = mesh_object(2, box(0, 4)) + beam_object(1, points, beams, 'clippingmode="inside" clippingmesh="2"')
    drawn, built_in = (
        uq.sample(perfect(structure), 24, partial_volume=True, device="cpu")
        for structure in (saved(tmp_path, "a.3mf", archive(model(objects))), uq.BCC(thickness=0.2))
    )
    assert abs(drawn - built_in).max() < 0.03
    plate = mesh_object(3, box((0, 0, -1), (4, 4, 0)))
    both = saved(tmp_path, "b.3mf", archive(model(objects + plate, ['objectid="1"', 'objectid="3"'])))
    assert volume(both) == pytest.approx(16 + 64 * float(built_in.mean()), rel=0.005)


BOMB = mesh_object(1, CROSS) + "".join(assembly(n + 1, *[f'objectid="{n}"'] * 10) for n in range(1, 12))
VOLUMETRIC = 'xmlns:v="http://schemas.3mf.io/3dmanufacturing/volumetric/2022/01" requiredextensions="v"'
REFUSED = [
    ("a.stl", binary_stl(CROSS)[:-60], "states 36 triangles, but 34 fit"),
    ("a.stl", text_stl(*BARS)[:-400], "truncated"),
    ("a.obj", obj(CROSS) + "f 1 2 -200\n", "names a vertex"),
    ("a.3mf", archive(model(assembly(1, 'objectid="1"'))), "contains itself"),
    ("a.3mf", archive(model(BOMB, ['objectid="12"'])), "copies of its objects"),
    ("a.3mf", archive(model(assembly(1, 'objectid="1" p:path="/3D/gone.model"'))), "gone.model is missing"),
    ("a.3mf", archive(model(mesh_object(1, CROSS), unit="cubit")), "unit 'cubit'"),
    ("a.3mf", archive(model(mesh_object(1, CROSS), more=VOLUMETRIC)), "volumetric extension"),
    ("a.3mf", prusa("Mystery"), "unknown type 'Mystery'"),
]


@pytest.mark.parametrize(("name", "content", "cause"), REFUSED, ids=[row[2] for row in REFUSED])
def test_what_cannot_be_read_is_refused_by_name(name, content, cause, tmp_path):
    with pytest.raises(uq.InputError, match=cause):
        saved(tmp_path, name, content)


def damaged(data, random):
    data, at = bytearray(data), random.integers(len(data))
    match random.integers(5):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + random.integers(1, 9)]
        case 2:
            data[at] ^= 1 << random.integers(8)
        case 3:
            data[at : at + 4] = random.bytes(4)
        case 4:  # This leaves text well formed, and so gets past its parser.
            at = random.choice([n for n, letter in enumerate(data) if letter in b"0123456789"] or [at])
            data[at : at + 1] = random.choice([b"0", b"7", b"-1", b"99999999", b"1e30", b"1e-30", b"nan", b"inf"])
    return bytes(data)


def damaged_within(data, random):
    """The archive's checksums would stop all other damage before it reached the XML."""
    with zipfile.ZipFile(io.BytesIO(data)) as package:
        parts = {name: package.read(name) for name in package.namelist()}
    name = random.choice(list(parts))
    return archive("", parts | {name: damaged(parts[name], random)})


VALID = {
    "binary.stl": binary_stl(CROSS),
    "text.stl": text_stl(*BARS).encode(),
    "relative.obj": obj(*BARS, relative=True).encode(),
    "polygons.obj": PRISM.encode(),
    "prusa.3mf": prusa("NegativeVolume"),
    "bambu.3mf": bambu("negative_part"),
    "balls.3mf": archive(model(BEAMS["one ball"][0], ['objectid="1" transform="0 2 0 1 0 0 0 0 0.5 7 8 9"'])),
    "clipped.3mf": archive(model(BEAMS["clipped inside"][0])),
}


def read_damaged(name, seed, folder):
    """Its volume or its InputError, and the most bytes that it took."""
    random = np.random.default_rng([seed, *name.encode()])
    data = (damaged_within if name.endswith("3mf") and seed % 4 else damaged)(VALID[name], random)
    tracemalloc.start()
    try:
        return volume(saved(folder, name, data)), tracemalloc.get_traced_memory()[1]
    except uq.InputError as error:
        return error, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", VALID)
def test_any_damage_gives_a_solid_or_an_input_error_in_bounded_memory(name, tmp_path):
    for seed in range(16):
        outcome, peak = read_damaged(name, seed, tmp_path)
        assert "\n" not in str(outcome) if isinstance(outcome, uq.InputError) else 0 < outcome < np.inf
        assert peak < 300e6
