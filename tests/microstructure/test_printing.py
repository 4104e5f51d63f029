"""Waviness, down-skin and grading against their definitions, and a drawing without a noise."""

import numpy as np
import pytest
import trimesh

import uqengine as uq

RADIUS, VOXELS = 0.15, 32
ACROSS = (np.arange(VOXELS) + 0.5) / VOXELS - 0.5


def rod(axis=0):
    return uq.Struts(nodes=[0.5 - np.eye(3)[axis] / 2, 0.5 + np.eye(3)[axis] / 2], edges=[(0, 1)], thickness=2 * RADIUS)


def rod_mesh():
    tube = trimesh.creation.cylinder(RADIUS, 1, sections=48).apply_transform(
        trimesh.transformations.rotation_matrix(np.pi / 2, (0, 1, 0))
    )
    return uq.Surface(mesh=tube, pitch=1, origin=-0.5)


def sections(model, seed=0, device="cpu"):
    """Along x: the area of each cross-section, and its centre in y and z."""
    shares = uq.sample(model, VOXELS, seed, partial_volume=True, device=device).values
    areas = shares.mean(axis=(1, 2))
    return areas, np.array([shares.mean(axis=2) @ ACROSS, shares.mean(axis=1) @ ACROSS]) / VOXELS / areas


@pytest.mark.parametrize("structure", [rod, rod_mesh])
def test_a_wavy_strut_bows_by_its_waviness_and_keeps_its_section(structure):
    model = uq.Model(structure=structure(), waviness=0.03)
    straight = sections(model.replace(waviness=0))[0].mean()
    areas, centres = map(np.array, zip(*(sections(model, seed) for seed in range(16)), strict=True))
    assert centres[..., VOXELS // 2].std() == pytest.approx(0.03, rel=0.3)
    # A field that is not constant across the strut would change its area by 20 %.
    assert (areas / straight).std() < 0.02
    assert areas.mean() == pytest.approx(straight, rel=0.01)


def test_a_wavy_sheet_keeps_its_volume():
    flat = uq.Model(structure=uq.TPMS(surface="gyroid", thickness=0.1))
    straight, wavy = (uq.sample(model, 24, 1, partial_volume=True) for model in (flat, flat.replace(waviness=0.02)))
    assert float(wavy.mean()) == pytest.approx(float(straight.mean()), rel=0.02)
    assert float(abs(wavy - straight).mean()) > 0.05


@pytest.mark.parametrize(("exponent", "upwards"), [(2, (0, 0, 1)), (4, (0, -2, 0))])
def test_the_downskin_is_its_formula(device, exponent, upwards):
    model = uq.Model(structure=rod(), downskin=0.06, overhang_exponent=exponent, build_direction=upwards)
    angles = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    radii = RADIUS + 0.06 * np.cos(angles).clip(0) ** exponent
    area = np.pi * np.mean(radii**2)
    drop = 2 * np.pi * np.mean(radii**3 * np.cos(angles)) / 3 / area
    areas, centres = sections(model, device=device)
    assert areas.mean() == pytest.approx(area, rel=0.005)
    np.testing.assert_allclose(centres.mean(axis=1), -drop * np.sign(upwards[1:]), atol=3e-4)


def test_a_vertical_strut_has_no_downskin_and_a_horizontal_one_is_oversized():
    model = uq.Model(structure=rod(), downskin=0.06, oversizing=0.2)
    assert sections(model.replace(build_direction=(1, 0, 0)))[0].mean() == pytest.approx(np.pi * RADIUS**2, rel=0.005)
    assert sections(model.replace(downskin=0))[0].mean() == pytest.approx(np.pi * (1.2 * RADIUS) ** 2, rel=0.005)


def test_the_lower_side_is_the_rougher():
    model = uq.Model(structure=rod(), noise=uq.Matern(length=0.05), alpha=0.004, downskin=0, downskin_roughness=0.02)
    shares = np.array([uq.sample(model, VOXELS, seed, partial_volume=True)[:, 15:17] for seed in range(6)])
    lower, upper = (half.mean(axis=2).sum(axis=2).std() / VOXELS for half in np.split(shares, 2, axis=3))
    assert (lower, upper) == (pytest.approx(0.024, rel=0.25), pytest.approx(0.004, rel=0.25))


def test_struts_and_cells_differ_in_thickness_as_stated():
    bars = uq.Struts(nodes=[(0, 0.25), (1, 0.25), (0, 0.75), (1, 0.75)], edges=[(0, 1), (2, 3)], thickness=0.02)
    model = uq.Model(structure=bars.replace(cells=(12, 12)), member_variation=0.002, cell_variation=0.003)
    shares = uq.sample(model, (96, 480), partial_volume=True).values.reshape(12, 8, 12, 2, 20)
    first, second = np.moveaxis(shares[:, 4].sum(axis=-1) / 480, -1, 0).reshape(2, -1)
    assert np.std(first - second) / 2**0.5 == pytest.approx(0.002, rel=0.15)
    assert np.cov(first, second)[0, 1] ** 0.5 == pytest.approx(0.003, rel=0.2)


def test_a_printed_sample_is_the_same_on_every_grid_and_device(device):
    model = uq.Model(
        structure=uq.BCC(thickness=0.25),
        noise=uq.Matern(length=0.1),
        alpha=0.01,
        **dict.fromkeys(("waviness", "downskin", "member_variation"), 0.03),
    )
    coarse = uq.sample(model, 15, 3, device=device).values
    assert np.mean(coarse != uq.sample(model, 45, 3, device="cpu").values[1::3, 1::3, 1::3]) < 0.015
    assert np.mean(coarse != uq.sample(model, 15, 4, device="cpu").values) > 0.05


def test_defects_of_size_zero_change_no_voxel():
    model = uq.Model(structure=uq.Octet(thickness=0.2), noise=uq.Matern(length=0.06), alpha=0.02)
    np.testing.assert_array_equal(uq.sample(model.replace(waviness=0, downskin=0), 24), uq.sample(model, 24))


def test_a_thin_walled_drawing_is_bowed_without_losing_its_walls():
    plates = trimesh.util.concatenate([trimesh.creation.box(np.where(axis, 0.006, 1)) for axis in np.eye(3)])
    model = uq.Model(structure=uq.Surface(mesh=plates), waviness=0.03)
    with pytest.warns(uq.ResultWarning, match="thin walls"):
        straight, wavy = (uq.sample(own, 24, partial_volume=True) for own in (model.replace(waviness=0), model))
    assert (float(straight.mean()), float(wavy.mean())) == (pytest.approx(0.018, rel=0.05),) * 2
    assert float(abs(wavy - straight).mean()) > 0.005


@pytest.mark.parametrize(("surface", "area", "genus"), [("gyroid", 3.092, 5), ("primitive", 2.353, 3)])
def test_a_wall_thickness_gives_the_volume_of_steiners_formula(surface, area, genus):
    model = uq.Model(structure=uq.TPMS(surface=surface, thickness="0.6 mm"), size="4 mm")
    volume = area * 0.15 - np.pi / 3 * (genus - 1) * 0.15**3
    assert float(uq.sample(model, 24, partial_volume=True).mean()) == pytest.approx(volume, rel=0.005)


@pytest.mark.parametrize("form", ["sheet", "network"])
def test_a_relative_density_is_met_and_a_grading_scales_it(form):
    model = uq.Model(structure=uq.TPMS(surface="diamond", form=form, relative_density=0.25), grading={"y": [0.6, 1.4]})
    halves = uq.sample(model, 24, partial_volume=True).values.reshape(24, 2, 12, 24).mean(axis=(0, 2, 3))
    np.testing.assert_allclose(halves, (0.2, 0.3), rtol=0.02)


def test_a_grading_is_linear_between_its_factors_and_may_be_an_array():
    model = uq.Model(structure=rod(), grading={"x": [0.5, 1.5, 1.0]})
    factors = np.interp(ACROSS, [-0.5, 0, 0.5], [0.5, 1.5, 1.0])
    np.testing.assert_allclose(sections(model)[0], np.pi * (RADIUS * factors) ** 2, rtol=0.05)
    as_array = model.replace(grading=np.reshape([0.5, 1.5, 1.0], (3, 1, 1)))
    np.testing.assert_array_equal(uq.sample(as_array, 16), uq.sample(model, 16))
    assert uq.Model(**as_array.model_dump(mode="json")) == as_array


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"waviness": "30 µm"}, "give a Model its size"),
        ({"waviness": 30}, "fraction of the box"),
        ({"waviness": -0.01}, "waviness"),
        ({"waviness_length": 0.2}, "needs a waviness"),
        ({"downskin": 0.01, "downskin_roughness": 0.01}, "needs a downskin and a noise"),
        ({"downskin": 0.01, "build_direction": (0, 0, 0)}, "not zero"),
        ({"downskin": 0.01, "build_direction": (0, 1)}, "2 components, but the shape is 3D"),
        ({"structure": uq.Gyroid(level=0.2), "waviness": 0.01}, "use TPMS"),
        ({"structure": uq.TPMS(surface="iwp", level=1), "member_variation": 0.01}, "needs a lattice of struts"),
        ({"structure": uq.Uniform()}, "noise: is missing"),
        ({"alpha": 0.01}, "noise: is missing"),
        ({"noise": uq.Matern(length=0.1)}, "alpha: is missing"),
        ({"grading": {"w": [1, 2]}}, "not an axis"),
        ({"grading": {"z": [1, 0]}}, "must be positive"),
        ({"grading": [1, 2]}, "one dimension for each axis"),
        ({"structure": uq.Voxels(image=np.eye(4)), "grading": {"x": [1, 2]}}, "has neither"),
    ],
)
def test_what_cannot_be_drawn_is_refused(settings, cause):
    with pytest.raises(uq.InputError, match=cause):
        uq.sample(uq.Model(**{"structure": rod()} | settings), 8)


@pytest.mark.parametrize("sizes", [{}, {"level": 0.5, "thickness": 0.1}, {"form": "network", "thickness": 0.1}])
def test_a_minimal_surface_needs_one_size_that_suits_its_form(sizes):
    with pytest.raises(uq.InputError, match="thickness"):
        uq.TPMS(surface="gyroid", **sizes)


def test_replacing_a_defect_does_not_depend_on_what_was_replaced_before():
    model = uq.Model(structure=rod(), noise=uq.Matern(length=0.1), alpha=0.01, downskin=0.03, waviness=0.01)
    for own in (model, model.replace(thickness=0.25)):
        assert own.replace(downskin=0.06).downskin_roughness == pytest.approx(0.01)
        assert own.replace(downskin=None, waviness=None).parameters.keys().isdisjoint({"oversizing", "waviness_length"})
