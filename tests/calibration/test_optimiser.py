import itertools

import numpy as np
import pytest

from uqengine.optimisation.checkpoint import Checkpoint
from uqengine.optimisation.lbfgs import Iterate, inverse_hessian, minimise


def noisy_bowl(curvatures, scatter):
    """The expectation has its minimum at θ = 1."""
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(len(curvatures),) * 2))[0]
    hessian = axes @ np.diag(curvatures) @ axes.T

    def objective(theta, numbers):
        misses = np.array([theta - 1 + scatter * np.random.default_rng(n).normal(size=len(theta)) for n in numbers])
        return np.einsum("ni,ij,nj->n", misses, hessian, misses) / 2, misses @ hessian

    return objective, hessian


def run(objective, start, tolerance=1e-4, most=100):
    return list(itertools.islice(minimise(objective, start, tolerance, 4096), most))


@pytest.mark.parametrize("curvatures", [[2.0], [30, 3, 1], [30, 3, 0.02]])
def test_it_reaches_the_floor_even_of_a_shallow_valley(curvatures):
    objective, hessian = noisy_bowl(curvatures, scatter=0.02)
    iterates = run(objective, Iterate(np.full(len(curvatures), -0.5)))
    miss = iterates[-1].theta - 1
    assert iterates[-1].converged
    assert miss @ hessian @ miss < 5e-4


def test_the_batch_grows_with_the_noise_and_never_shrinks():
    sizes = [
        [it.batch_size for it in run(noisy_bowl([3, 1], scatter)[0], Iterate(np.zeros(2)))] for scatter in (0, 0.1)
    ]
    assert max(sizes[0]) == 4
    assert sizes[1] == sorted(sizes[1])
    assert sizes[1][-1] > 0.1**2 * 4 / 1e-4 * 0.7


def test_rosenbrocks_valley():
    from scipy.optimize import rosen, rosen_der

    iterates = run(
        lambda t, n: (np.full(len(n), rosen(t)), np.tile(rosen_der(t), (len(n), 1))),
        Iterate(np.array([-1.2, 1])),
        1e-8,
        300,
    )
    np.testing.assert_allclose(iterates[-1].theta, 1, atol=1e-2)


def test_it_resumes_exactly_from_a_saved_iterate():
    objective, _ = noisy_bowl([3, 1], 0.05)
    whole = run(objective, Iterate(np.zeros(2)))
    resumed = run(objective, Checkpoint.from_json(Checkpoint(whole[-3]).to_json()).last)
    assert Checkpoint(resumed[-1]).to_json() == Checkpoint(whole[-1]).to_json()


def test_the_matrix_meets_the_last_secant_equation():
    pairs = tuple((step, step * [1, 4, 9]) for step in np.random.default_rng(0).normal(size=(4, 3)))
    matrix = inverse_hessian(pairs, 3)
    np.testing.assert_allclose(matrix @ pairs[-1][1], pairs[-1][0])
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-14)


def test_a_plateau_is_not_convergence():
    iterates = run(lambda theta, numbers: (np.ones(len(numbers)), np.zeros((len(numbers), 2))), Iterate(np.zeros(2)))
    assert [iterate.converged for iterate in iterates] == [False]
