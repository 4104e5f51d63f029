"""Meshes, minimal surfaces, printed struts, and lengths with units."""

import numpy as np
import pytest
import trimesh

import uqengine as uq
from cases import POROUS, perfect
from uqengine.microstructure.structures.lattices import members


def cross(width=1.0, length=4.0):
    """Three square bars that overlap."""
    return trimesh.util.concatenate([trimesh.creation.box(np.where(axis, length, width)) for axis in np.eye(3)])


def fraction(structure, shape=24):
    return float(uq.sample(perfect(structure), shape, partial_volume=True, device="cpu").mean())


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "obj", "3mf"])
def test_every_format_gives_the_union_of_its_shells(kind, tmp_path):
    cross().apply_translation((7, -3, 20)).export(path := tmp_path / f"cell.{kind[:3].upper()}", kind)
    assert fraction(uq.Surface(mesh=path)) == pytest.approx(10 / 64, rel=0.01)


@pytest.mark.parametrize("flaw", ["holes", "flipped", "inside out"])
def test_a_mesh_need_not_be_sound(flaw):
    ball = trimesh.creation.icosphere(3)
    faces = {
        "holes": np.delete(ball.faces, [5, 400, 900], 0),
        "flipped": ball.faces.copy(),
        "inside out": ball.faces[:, ::-1],
    }[flaw]
    if flaw == "flipped":
        faces[::7] = faces[::7, ::-1]
    surface = uq.Surface(mesh=trimesh.Trimesh(ball.vertices, faces), pitch=3)
    assert fraction(surface) == pytest.approx(ball.volume / 27, rel=0.01)


def test_the_offset_is_a_distance_in_millimetres():
    ball = trimesh.creation.icosphere(4)
    for offset in (-0.3, 0.25):
        grown = uq.Surface(mesh=ball, pitch="3000 µm", offset=f"{offset} mm")
        assert fraction(grown) == pytest.approx(4 / 3 * np.pi * (1 + offset) ** 3 / 27, rel=0.015)


def test_a_pitch_and_an_origin_take_one_cell_of_a_part():
    part = trimesh.util.concatenate([cross().apply_translation(4 * np.array(cell)) for cell in np.ndindex(2, 3, 2)])
    one, *cut = (
        uq.sample(perfect(uq.Surface(**given)), 16, device="cpu")
        for given in ({"mesh": cross()}, {"mesh": part, "pitch": 4}, {"mesh": part, "pitch": 4, "origin": (2, 6, -2)})
    )
    assert all((cell == one).all() for cell in cut)


def test_struts_that_stick_out_of_the_cell_warn():
    tips = [
        trimesh.creation.capsule(4, 0.5, transform=trimesh.geometry.align_vectors((0, 0, 1), axis))
        for axis in np.eye(3)
    ]
    with pytest.warns(uq.ResultWarning, match="barely join along x.*its pitch and origin"):
        fraction(uq.Surface(mesh=trimesh.util.concatenate(tips)))
    assert fraction(uq.Surface(mesh=trimesh.util.concatenate(tips), pitch=4)) == pytest.approx(
        (3 * np.pi - 2**0.5) / 64, rel=0.03
    )


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [("a.stl", b"solid a\nfacet", "damaged"), ("a.3mf", b"PK", "damaged"), ("a.step", b"", "ends in")],
)
def test_a_bad_drawing_names_its_cause(name, data, cause, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(uq.InputError, match=cause):
        uq.Surface(mesh=tmp_path / name)


def test_a_drawing_is_not_stretched_to_the_box():
    with pytest.raises(uq.InputError, match=r"4 × 4 × 8 mm.*\[32, 32, 64\]"):
        fraction(uq.Surface(mesh=cross().apply_scale((1, 1, 2))))


def test_a_gyroid_sheet_has_the_stiffness_of_fisher_and_others():
    model = uq.match_fraction(perfect(uq.TPMS(surface="gyroid", level=0.5)), 0.3, 32, samples=1, partial_volume=True)
    found = uq.homogenize(uq.sample(model, 32, partial_volume=True), POROUS).stiffness.values / 200
    np.testing.assert_allclose(found[[0, 0, 3], [0, 1, 3]], (0.1583, 0.0706, 0.0499), rtol=0.05)


@pytest.mark.parametrize("surface", ["gyroid", "primitive", "diamond", "neovius"])
def test_a_balanced_surface_halves_the_cell(surface):
    assert fraction(uq.TPMS(surface=surface, form="network", level=0)) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "struts", "families", "nodes"),
    [(uq.Octet, 24, 6, 4), (uq.BCC, 8, 4, 2), (uq.FCC, 12, 6, 4), (uq.Kelvin, 24, 6, 12), (uq.Diamond, 16, 4, 8)],
)
def test_each_strut_is_counted_once(kind, struts, families, nodes):
    found = members(kind(thickness=0.1))
    assert (len(found.ends), len(found.directions), len(found.nodes)) == (struts, families, nodes)
    plain, printed = (uq.sample(perfect(kind(thickness=0.151, families=given)), 20) for given in (None, True))
    assert (plain == printed).all()


def test_a_family_has_its_own_thickness_and_broken_struts_their_share(device):
    grid = uq.Struts(
        nodes=[(0, 0), (1, 0), (0, 1)], edges=[(0, 1), (0, 2)], thickness=0.2 / 12, cells=(12, 12), families=(2, 1)
    )
    assert members(grid).family_names == ["[1 0]", "[0 1]"]
    image = uq.sample(perfect(grid), (240, 240), device=device).values
    assert (image[10].mean(), image[:, 10].mean()) == (0.4, 0.2)
    image = uq.sample(perfect(grid.replace(broken=0.25)), (240, 240), device=device).values
    assert np.mean([image[10::20, ::20], image[::20, 10::20]]) == pytest.approx(0.75, abs=0.06)
    assert image[::20, ::20].all()


def test_lengths_with_units_become_fractions_of_the_box():
    model = uq.Model(
        structure=uq.Octet(thickness="0.6 mm"), noise=uq.Matern(length="200um"), alpha="80 µm", size="4 mm"
    )
    assert model.parameters == pytest.approx({"thickness": 0.15, "alpha": 0.02 / 1.02, "length": 0.05, "nu": 2})
    assert model.replace(thickness="0.04 cm").parameters["thickness"] == pytest.approx(0.1)
    assert uq.Model(**model.model_dump()) == model
    study = uq.Study(model=model, materials=POROUS, shape=8, stiffness=True, sweep={"thickness": ["0.4 mm", 0.2]})
    assert study.sweep["thickness"] == pytest.approx((0.1, 0.2))


@pytest.mark.parametrize(
    ("thickness", "cause"),
    [("0.6 mm", "give a Model its size"), ("0.6 kg", "is not a length"), ("-1 mm", "greater than 0")],
)
def test_a_length_that_cannot_be_placed_is_refused(thickness, cause):
    with pytest.raises(uq.InputError, match=cause):
        perfect(uq.Octet(thickness=thickness))


@pytest.mark.parametrize("structure", [uq.Octet(thickness=0.6), uq.BCC(thickness=0.4, cells=(2, 2, 2))])
def test_a_thickness_that_fills_the_cell_warns(structure):
    with pytest.warns(uq.ResultWarning, match="if you mean millimetres"):
        uq.sample(perfect(structure), 8)
