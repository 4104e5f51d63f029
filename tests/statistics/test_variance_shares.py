import numpy as np
import pytest

from uqengine.statistics.variance_shares import variance_shares

ISHIGAMI = np.array([0.3139, 0.4424, 0, 0.2437])


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def test_random_samples_give_the_ishigami_indices():
    inputs = np.random.default_rng(0).uniform(-np.pi, np.pi, (4000, 3))
    estimate, lower, upper = variance_shares(inputs, ishigami(inputs)).T
    np.testing.assert_allclose(estimate, ISHIGAMI, atol=0.02)
    assert np.all((lower <= ISHIGAMI) & (upper >= ISHIGAMI) & (upper - lower < 0.08))


def test_they_agree_with_salib_on_its_own_design():
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    def response(x):
        return np.exp(0.4 * x[:, 0]) + 0.3 * np.abs(x[:, 1]) + 0.2 * x[:, 2] * (1 + x[:, 0])

    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[0, 1]] * 3, "dists": ["norm"] * 3}
    design = sample(problem, 2**13, calc_second_order=False, seed=1)
    theirs = analyze(problem, response(design), calc_second_order=False, num_resamples=2, seed=1)["S1"]
    inputs = np.random.default_rng(0).normal(size=(20_000, 3))
    np.testing.assert_allclose(variance_shares(inputs, response(inputs))[:3, 0], theirs, atol=0.02)


@pytest.mark.parametrize("count", [10, 40, 200])
@pytest.mark.parametrize("truth", [(0.5, 0.5), (0.3, 0.2, 0.1, 0, 0.4), (0, 0, 0, 1), (0.9, 0.08, 0.02)], ids=str)
def test_intervals_cover_in_a_study_of_usual_size(count, truth):
    random, found = np.random.default_rng(count), []
    for _ in range(150):
        causes = random.normal(size=(count, len(truth)))
        found.append(variance_shares(3 + 0.1 * causes[:, :-1], 100 + causes @ np.sqrt(truth)))
    estimate, lower, upper = np.moveaxis(found, -1, 0)
    covered = (lower <= truth) & (upper >= truth)
    assert covered.mean() > 0.91
    assert covered.mean(axis=0).min() > 0.88  # Four standard errors below 95 %.
    # A squared correlation R² has the standard error 2R(1 - R²)/√n, which is at most 0.77/√n.
    assert (upper - lower).mean(axis=0).max() < 2 * 1.96 * 0.77 / np.sqrt(count)
    np.testing.assert_allclose(estimate.sum(axis=1), 1)


def test_degenerate_samples():
    inputs = np.random.default_rng(0).normal(size=(30, 2))
    outputs = inputs[:, 0]
    assert variance_shares(inputs[:, :0], outputs).tolist() == [[1, 1, 1]]
    np.testing.assert_allclose(variance_shares(inputs, outputs)[:, 0], [1, 0, 0], atol=1e-9)
    assert variance_shares(inputs * (1, 0), outputs)[1].tolist() == [0, 0, 0]
    for few, same in ((inputs[:5], outputs[:5]), (inputs, np.ones(30)), (inputs[:, [0, 0]], outputs)):
        assert np.isnan(variance_shares(few, same)).all()
    failed = np.append(np.nan, inputs[1:].sum(axis=1))
    np.testing.assert_array_equal(variance_shares(inputs, failed), variance_shares(inputs[1:], failed[1:]))
