"""Flawed meshes, thin walls, narrow gaps and implausible sizes."""

import hashlib

import numpy as np
import pytest
import trimesh
from scipy.stats import norm
from skimage.measure import marching_cubes

import uqengine as uq
from cases import POROUS, perfect
from microstructure.cad import (
    BARS,
    CROSS,
    CROSS_FRACTION,
    archive,
    box,
    fraction,
    inverted,
    mesh_object,
    model,
    obj,
    saved,
    volume,
)

OUTER, PORE = box(0, 8), inverted(box(2, 6))
LEFT = np.concatenate([box(0, (4.2, 8, 8)), inverted(box(1, 3))])
TUBES = np.concatenate([np.delete(bar, range(4 * axis, 4 * axis + 4), 0) for axis, bar in enumerate(BARS)])
ignore_warnings = pytest.mark.filterwarnings("ignore::uqengine.errors.ResultWarning")


def flipped(triangles, *which):
    triangles = triangles.copy()
    triangles[list(which)] = inverted(triangles[list(which)])
    return triangles


def jittered(triangles):
    return triangles + np.random.default_rng(0).normal(0, 1e-5, triangles.shape)


def sheet(function, level=0.5):
    """Both of its sides, open at the faces of a cell of 8 mm."""
    values = function(*np.ix_(*[np.linspace(0, 2 * np.pi, 25)] * 3))
    sides = (marching_cubes(sign * values, level, spacing=[1 / 3] * 3) for sign in (1, -1))
    return [points[faces].astype(float) for points, faces, *_ in sides]


PRIMITIVE = sheet(lambda x, y, z: np.cos(x) + np.cos(y) + np.cos(z), 0.52)
GYROID = sheet(lambda x, y, z: np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x))
REPAIRED = {
    "a flipped facet outside a pore": ([flipped(OUTER, 3), PORE], 448),
    "flipped facets of a pore": ([OUTER, flipped(PORE, 0, 7)], 448),
    "all inside out, and a flipped facet": ([inverted(flipped(OUTER, 0)), inverted(PORE)], 448),
    "a flipped facet among loose ones": ([jittered(flipped(OUTER, 3)), jittered(PORE)], 448),
    "a flipped facet and a hole": ([flipped(OUTER, 3)[:-1], PORE], 448),
    "a flipped facet where boxes touch": ([flipped(box(0, (8, 8, 4)), 10), box((0, 0, 4), 8), PORE], 448),
    "repeated facets": ([OUTER, OUTER[::2], PORE], 448),
    "an island in a pore": ([flipped(OUTER, 3), PORE, box(3, 5)], 456),
    "an inside-out bar": ([*BARS[:2], inverted(BARS[2])], 80),
    "a mirrored half with a pore": ([LEFT, LEFT * (-1, 1, 1) + (8, 0, 0)], 496),
    "a node buried among struts": ([CROSS, box(3.5, 4.5)], 80),
}


@pytest.mark.parametrize("name", REPAIRED)
def test_what_is_certain_is_repaired(name, tmp_path):
    surface = saved(tmp_path, "a.stl", np.concatenate(REPAIRED[name][0]))
    assert volume(surface) == pytest.approx(REPAIRED[name][1], rel=2e-3)
    assert surface.mesh.cell.warnings == ()


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_the_triangles_and_a_few_flipped_ones_do_not_matter(seed, tmp_path):
    random, ball = np.random.default_rng(seed), trimesh.creation.icosphere(2)
    triangles = np.concatenate([3 * ball.triangles, inverted(2 * ball.triangles), ball.triangles])
    triangles = random.permutation(flipped(triangles, *random.choice(len(triangles), 150, replace=False)))
    surface = saved(tmp_path, "a.stl", inverted(triangles) if seed % 2 else triangles)
    assert volume(surface) == pytest.approx(20 * ball.volume, rel=3e-3)


def test_a_sheet_with_flat_openings_is_capped(tmp_path):
    assert fraction(saved(tmp_path, "a.stl", np.concatenate(PRIMITIVE))) == pytest.approx(0.297, abs=0.004)


def test_pores_that_the_cells_faces_cut_stay_pores(tmp_path):
    foam = np.concatenate([OUTER, inverted(box((-1, 3, 3), (2, 5, 5))), inverted(box((7, 3, 3), (10, 5, 5)))])
    assert volume(saved(tmp_path, "a.stl", foam, pitch=8, origin=0)) == pytest.approx(500, rel=1e-3)


AMBIGUOUS = {
    "a cavity that faces outwards": ([OUTER, inverted(PORE)], "normals do not point into a cavity"),
    "the same in a strut": ([CROSS, box((0.5, 3.5, 3.5), (2.5, 4.5, 4.5))], "normals do not point into a cavity"),
    "an inverted drill": ([OUTER, inverted(box((3, 3, -1), (5, 5, 9)))], "a cut-out or an inside-out body"),
    "a gyroid sheet": (GYROID, "open at the cell's faces"),
    "a gyroid without thickness": (GYROID[:1], "open at the cell's faces"),
    "a sheet whose sides face one way": ([PRIMITIVE[0], inverted(PRIMITIVE[1])], "open at the cell's faces"),
    "walls without thickness": ([box(0, (4, 8, 8))[2:4], box(0, (8, 4, 8))[6:8]], "open|thickness"),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_what_is_ambiguous_is_refused_by_name(name, tmp_path):
    with pytest.raises(uq.InputError, match=AMBIGUOUS[name][1]):
        saved(tmp_path, "a.stl", np.concatenate(AMBIGUOUS[name][0]))


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([CROSS, box((1, 3.8, 3.8), (1.4, 4.2, 4.2))], "it is taken as solid"),
        ([CROSS, box(0, (1, 8, 2))[2:4]], "sheets without thickness"),
        ([inverted(TUBES)], "solid lies on its other side"),
    ],
)
def test_a_small_doubt_is_a_warning(parts, cause, tmp_path):
    with pytest.warns(uq.ResultWarning, match=cause):
        uq.sample(perfect(saved(tmp_path, "a.stl", np.concatenate(parts))), 8, device="cpu")


def checksum_as_released(path, unit=""):
    parts = trimesh.util.concatenate(trimesh.load_scene(path).dump())
    mesh = trimesh.Trimesh(parts.vertices, parts.faces)
    if not mesh.is_winding_consistent:
        trimesh.repair.fix_normals(mesh, multibody=True)
    return hashlib.sha256(np.asarray(mesh.triangles, np.float32).tobytes() + unit.encode()).hexdigest()


@pytest.mark.parametrize(
    ("name", "content", "unit", "was_right"),
    [
        ("sound.stl", CROSS, "", True),
        ("inside out.stl", inverted(CROSS), "", True),
        ("flipped.stl", flipped(CROSS, 0, 17), "", True),
        ("tubes.stl", TUBES, "", True),
        ("objects.obj", obj(*BARS), "", True),
        ("sound.3mf", archive(model(mesh_object(1, CROSS))), "millimeter", True),
        ("feet.3mf", archive(model(mesh_object(1, CROSS), unit="foot")), "foot", False),
        ("pore.stl", np.concatenate([flipped(OUTER, 3), PORE]), "", False),
        (
            "hairline.stl",
            np.concatenate([box(0, (4.01, 2, 2)), inverted(box((4, 0, 0), (8, 2, 2))), box(6, 8)]),
            "",
            False,
        ),
        ("thin.stl", np.concatenate([CROSS, box((0, 0, 1), (8, 8, 1.02))]), "", False),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_checksum_changes_exactly_if_the_solid_does(name, content, unit, was_right, tmp_path):
    serialised = saved(tmp_path, name, content).model_dump()["mesh"]
    assert list(serialised) == ["path", "checksum"]
    assert (serialised["checksum"] == checksum_as_released(tmp_path / name, unit)) == was_right


def honeycomb(thickness, middle=4.0):
    low, high = middle - thickness / 2, middle + thickness / 2
    return np.concatenate([box((low, 0, 0), (high, 8, 8)), box((0, low, 0), (8, high, 8))])


@pytest.mark.parametrize(
    ("thickness", "middle", "cells"),
    [pytest.param(0.01, 4, 1, marks=pytest.mark.slow), (0.07, 3.13, 1), (0.15, 4.04, 1), (0.3, 4.1, 3)],
)
def test_thin_walls_keep_their_volume_and_warn(thickness, middle, cells, tmp_path):
    surface = saved(tmp_path, "a.stl", honeycomb(thickness, middle), pitch=8, origin=0, cells=(cells,) * 3)
    with pytest.warns(uq.ResultWarning, match=rf"does not resolve the drawing's thin walls.*{1000 * thickness:.0f} µm"):
        assert fraction(surface, 16) == pytest.approx(1 - (1 - thickness / 8) ** 2, rel=0.01)


@ignore_warnings
def test_a_curved_thin_wall_follows_its_offset_and_its_roughness(tmp_path, device):
    ball = trimesh.creation.icosphere(3)
    surface = saved(
        tmp_path, "a.stl", np.concatenate([3.03 * ball.triangles, inverted(2.97 * ball.triangles)]), pitch=8
    )

    def found(offset, alpha=0):
        rough = uq.Model(structure=surface.replace(offset=f"{offset} mm"), noise=uq.Matern(length=0.03), alpha=alpha)
        return float(uq.sample(rough, 16, partial_volume=True, device=device).mean()) * 512 / ball.volume

    for offset in (-0.02, 0, 0.05, 0.12, 0.3):
        assert found(offset) == pytest.approx((3.03 + offset) ** 3 - (2.97 - offset) ** 3, rel=0.03)
    # Both faces move together, so the mean thickness is that of 2·max(0, 0.03 mm + noise).
    assert found(0, "0.03 mm") == pytest.approx(27 * 2 * 0.03 * (norm.cdf(1) + norm.pdf(1)), rel=0.08)


def cut_bar(gap):
    return np.concatenate([box((0, 2, 2), (4 - gap / 2, 6, 6)), box((4 + gap / 2, 2, 2), (8, 6, 6))])


def test_a_gap_warns_exactly_while_grey_voxels_can_bridge_it(tmp_path):
    narrow, wide = (saved(tmp_path, "a.stl", cut_bar(gap), pitch=8, origin=0) for gap in (0.95, 1.2))
    with pytest.warns(uq.ResultWarning, match=r"grey voxels can bridge a narrow gap.*950 µm, or 1.9 voxels.*least 18"):
        bridged = uq.sample(perfect(narrow), 16, partial_volume=True, device="cpu")
    assert bridged[:, 8, 8].min() > 0
    assert uq.sample(perfect(wide), 16, partial_volume=True, device="cpu")[:, 8, 8].min() == 0
    assert uq.sample(perfect(narrow), 16, device="cpu")[:, 8, 8].min() == 0


def test_a_gap_between_two_cells_counts_too(tmp_path):
    surface = saved(tmp_path, "a.stl", box((0, 2, 2), (7.99, 6, 6)), pitch=8, origin=0)
    with pytest.warns(uq.ResultWarning, match="narrow gap.*10 µm"):
        fraction(surface, 8)


@pytest.mark.parametrize(("scale", "unit"), [(1e-3, "m"), (1e3, "µm")])
def test_an_implausible_size_warns_until_the_unit_is_given(scale, unit, tmp_path):
    with pytest.warns(uq.ResultWarning, match=f'measures {8 * scale:g} mm.*unit = "{unit}"'):
        fraction(surface := saved(tmp_path, "a.stl", scale * CROSS), 8)
    assert fraction(surface.replace(unit=unit), 8) == pytest.approx(CROSS_FRACTION, rel=0.02)


def test_a_study_repeats_the_drawings_warnings(tmp_path, client):
    surface = saved(tmp_path, "a.stl", np.concatenate([cut_bar(0.5), box((0, 0, 7), (8, 8, 7.3))]) / 1000, pitch=0.008)
    study = uq.Study(model=perfect(surface), materials=POROUS, shape=8, samples=1, stiffness=True, baselines=False)
    with pytest.warns(uq.ResultWarning) as caught:
        uq.run(study, tmp_path / "out.zarr", client, device="cpu")
    for cause in ("implausible", "thin walls", "narrow gap"):
        assert any(cause in str(warning.message) for warning in caught), cause
