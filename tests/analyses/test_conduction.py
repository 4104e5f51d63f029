import numpy as np
import pytest

import uqengine as uq
from analyses.cavities import ball
from cases import ROCK, perfect, thin

pytestmark = thin
POROUS = {1: 7.0, 0: 0.0}


def conductivity(*arguments, device="cpu", **options):
    return uq.conduct(*arguments, device=device, **options).conductivity.values


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
@pytest.mark.parametrize("shape", [(7, 4, 3), (7, 4)])
def test_layers_add_in_series_and_side_by_side(shape, boundary, device):
    layers, values = np.array([0, 0, 5, 5, 5, 9, 2]), {0: 1.0, 2: 400.0, 5: 30.0, 9: 0.2}
    each = np.array([values[label] for label in layers])
    found = conductivity(layers[np.indices(shape)[0]], values, boundary=boundary, device=device)
    np.testing.assert_allclose(found, np.diag([1 / np.mean(1 / each), each.mean(), each.mean()]), rtol=1e-3, atol=1e-4)


def test_grey_layers_are_exact_too(device):
    shares = np.array([0, 0, 0.3, 1, 1, 1, 0.6, 0])[np.indices((3, 8, 4))[1]]
    share = shares.mean()
    side_by_side, in_series = 1 + 49 * share, 1 / (1 - share + share / 50)
    found = conductivity(shares, {0: 1, 1: 50}, device=device)
    np.testing.assert_allclose(np.diag(found), [side_by_side, in_series, side_by_side], rtol=1e-3)


def test_oblique_layers_of_oblong_voxels_give_the_turned_tensor():
    layers, normal = np.indices((64, 64)).sum(axis=0) // 32 % 2, np.array([2, 1, 0]) / np.sqrt(5)
    expected = 2.5 * np.eye(3) + (1.6 - 2.5) * np.outer(normal, normal)
    np.testing.assert_allclose(conductivity(layers, {0: 1, 1: 4}, spacing=(1, 2)), expected, rtol=0.01)


@pytest.mark.parametrize("inner", [0, 0.1, 10])
@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize(("n", "radius", "ndim"), [(32, 9, 3), (64, 12, 2)])
def test_a_ball_follows_maxwell(n, radius, ndim, grey, inner):
    image = ball(n, radius, ndim) if grey else ball(n, radius, ndim) > 0.5
    dipoles = image.mean() * (inner - 1) / (inner + ndim - 1)
    found = conductivity(image, {0: 1, 1: inner})
    np.testing.assert_allclose(np.diag(found)[:ndim], 1 + ndim * dipoles / (1 - dipoles), rtol=0.01)


def test_grey_struts_conduct_alike_on_coarse_and_fine_grids():
    cells = (uq.sample(perfect(uq.Octet(thickness=0.12)), n, partial_volume=True, device="cpu") for n in (32, 48))
    coarse, fine = (conductivity(cell, POROUS)[0, 0] for cell in cells)
    assert coarse == pytest.approx(fine, rel=0.01)


@pytest.mark.parametrize("grey", [False, True])
def test_a_mirror_is_the_image_with_its_reflections(grey, device):
    crop = uq.sample(ROCK, 16, 1, partial_volume=grey, device="cpu").values[:9, :10, :8]
    whole = np.pad(crop, [(0, n) for n in crop.shape], "symmetric")
    found = conductivity(crop, POROUS, boundary="mirror", device=device)
    np.testing.assert_allclose(found, conductivity(whole, POROUS, tolerance=1e-6), rtol=2e-3, atol=1e-4)
    assert uq.conduct(uq.read_scan(crop > 0.5), POROUS, device="cpu").boundary != "periodic"


def test_without_a_path_nothing_flows():
    plates = np.indices((8, 4, 4))[0] // 4
    with pytest.warns(uq.ResultWarning, match="no conductor crosses the image along x,"):
        np.testing.assert_allclose(conductivity(plates, POROUS), np.diag([0, 3.5, 3.5]), rtol=1e-5)
    with pytest.warns(uq.ResultWarning, match="along x, y or z"):
        assert not conductivity(ball(12, 4, 3), POROUS).any()


def test_an_unconverged_result_is_not_a_number():
    with pytest.warns(uq.ResultWarning, match="did not converge"):
        found = uq.conduct(1 - ball(16, 6, 3), POROUS, max_iterations=2, device="cpu")
    assert found.conductivity.isnull().all()
    assert not found.converged


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({1: -1, 0: 1}, {}, "label 1 should be a number"),
        ({1: np.nan, 0: 1}, {}, "label 1 should be a number"),
        ({1: uq.Elastic(young=1, poisson=0), 0: 0}, {}, "should be a number"),
        ({1: 0, 0: 0}, {}, "every conductivity is zero"),
        ({1: 1}, {}, "label 0 has no"),
        (7, {}, "a number for each label"),
        (POROUS, {"boundary": "platens"}, "platens"),
        (POROUS, {"scheme": "spectral"}, "cannot solve conduction"),
    ],
)
def test_bad_input_is_named(values, options, words):
    with pytest.raises(uq.InputError, match=words):
        uq.conduct(np.eye(4, dtype=int), values, **options)
