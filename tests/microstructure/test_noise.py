import hashlib
import itertools

import numpy as np
import pytest
from scipy.special import gamma, kv, ndtr

import uqengine as uq
from cases import ROCK, ROUGH_OCTET
from uqengine.microstructure.draw import Draw, intensity_of
from uqengine.resources import select_device
from uqengine.voxels.grid import Grid


def philox(counter, key):
    for _ in range(10):
        (a, b, c, d), (low, high) = counter, key
        first, second = 0xD2511F53 * a, 0xCD9E8D57 * c
        counter = (second >> 32 ^ b ^ low, second % 2**32, first >> 32 ^ d ^ high, first % 2**32)
        key = (low + 0x9E3779B9) % 2**32, (high + 0xBB67AE85) % 2**32
    return counter


def test_the_literal_philox_gives_the_published_vector():
    assert philox((0, 0, 0, 0), (0, 0)) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)


def literal_noise(noise, shape, seed):
    """The sum of waves that docs/explanation/method.md defines, term by term."""
    grid = Grid.of(shape)
    points, field, variance = np.array(np.meshgrid(*grid.centres(), indexing="ij")), 0, 0
    for whole in itertools.product(*(range(-((n - 1) // 2), (n + 1) // 2) for n in shape)):
        if whole[::-1] < (0,) * len(shape):
            continue
        k = 2 * np.pi * np.array(whole) / grid.box
        amplitude = (1 + noise.length**2 * (k @ k) / (2 * noise.nu)) ** (-noise.nu / 2 - len(shape) / 4)
        words = philox((*(n % 2**32 for n in (0, *whole)[-3:]), 0), (seed % 2**32, seed >> 32))
        first, second = (((word >> 9) + 0.5) / 2**23 for word in words[:2])
        copies = 2 if any(whole) else 1
        field += (
            amplitude * np.sqrt(-2 * copies * np.log(first)) * np.cos(np.tensordot(k, points, 1) + 2 * np.pi * second)
        )
        variance += copies * amplitude**2
    return field / np.sqrt(variance)


def noise_field(noise, shape, seed, device="cpu", dtype=np.float32):
    chosen = select_device(device)
    term = intensity_of(noise, Draw(Grid.of(shape), seed, chosen, dtype))
    return term.factor * chosen.to_host(term.values).reshape(shape)


@pytest.mark.parametrize("shape", [(6, 4, 8), (5, 7, 3), (2, 3, 37), (1, 4, 1), (9, 34)])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_noise_is_the_documented_sum_of_waves(device, shape, dtype, error):
    noise, seed = uq.Matern(length=0.07, nu=1.3), 2**62 + 12345
    np.testing.assert_allclose(
        noise_field(noise, shape, seed, device, dtype), literal_noise(noise, shape, seed), atol=error
    )


def test_published_seeds_keep_their_material():
    """Only detects change: this mapping is a promise."""
    particles = ROUGH_OCTET.replace(structure=uq.Particles(count=9, radius=0.1, lengthscales=(2, 1, 1), poisson=True))
    samples = [uq.sample(model, (12, 11, 10), seed=7, device="cpu").values for model in (ROCK, ROUGH_OCTET, particles)]
    assert hashlib.sha256(np.array(samples).tobytes()).hexdigest()[:16] == "c1e930dd5ec906d9"


def test_a_seed_is_one_material_at_every_resolution_and_under_nearby_parameters():
    smooth = ROCK.replace(nu=np.inf)  # So that the coarse grid holds all its waves.
    coarse, fine = (uq.sample(smooth, n, seed=4).values for n in (20, 60))
    np.testing.assert_array_equal(coarse, fine[1::3, 1::3, 1::3])
    assert np.mean(coarse != uq.sample(smooth.replace(length=0.152), 20, seed=4).values) < 0.01
    assert np.mean(coarse != uq.sample(smooth, 20, seed=5).values) > 0.2


def matern(r, nu):
    if np.isinf(nu):
        return np.exp(-(r**2) / 2)
    x = np.sqrt(2 * nu) * np.maximum(r, 1e-9)
    return x**nu * kv(nu, x) / (2 ** (nu - 1) * gamma(nu))


def covariance(fields):
    axes = tuple(range(1, np.ndim(fields)))
    return np.fft.ifftn(np.mean(np.abs(np.fft.fftn(fields, axes=axes)) ** 2, axis=0)).real / fields[0].size


@pytest.mark.parametrize("nu", [0.5, 2, np.inf])
def test_the_covariance_is_materns(nu):
    found = covariance([noise_field(uq.Matern(length=0.04, nu=nu), (384, 384), seed) for seed in range(50)])
    lags = np.array([0, 8, 16, 32])
    np.testing.assert_allclose(
        found[lags, 0], np.exp(-lags / 384 / 0.04) if nu == 0.5 else matern(lags / 384 / 0.04, nu), atol=0.04
    )


def test_the_variance_is_one_even_for_long_correlations():
    assert np.mean([noise_field(uq.Matern(length=0.5), (6, 5, 4), seed) ** 2 for seed in range(1500)]) == pytest.approx(
        1, abs=0.1
    )


def test_the_level_set_follows_the_arcsine_law():
    model = ROCK.replace(level=0, length=0.06)
    found = covariance([uq.sample(model, 48, seed).values - 0.5 for seed in range(40)])
    lags = np.array([2, 3, 5, 8])
    for line in (found[lags, 0, 0], found[0, lags, 0], found[0, 0, lags]):
        np.testing.assert_allclose(line, np.arcsin(matern(lags / 48 / 0.06, 2)) / (2 * np.pi), atol=0.004)


def test_covariance_along_each_axis_of_a_rotated_metric():
    noise = uq.Matern(length=0.03, lengthscales=(3, 1, 2), rotation=(90, 0, 45))
    found = covariance([noise_field(noise, (64, 64, 64), seed) for seed in range(30)])
    # About x, y goes to z and z to −y; then about z, x goes to (1, 1, 0) and −y to (1, −1, 0).
    for lag, scale in zip([(3, 3, 0), (0, 0, 3), (3, -3, 0)], (3, 1, 2), strict=True):
        assert found[lag] == pytest.approx(matern(np.linalg.norm(lag) / 64 / (0.03 * scale), 2), abs=0.04)


@pytest.mark.parametrize(("folded", "expected"), [(False, ndtr(-1.2)), (True, 2 * ndtr(-1.2))])
def test_gaussian_and_folded_fractions(device, folded, expected):
    model = uq.Model(structure=uq.Uniform(level=-0.4), noise=uq.Matern(length=0.02, folded=folded), alpha=0.25)
    assert np.mean([uq.sample(model, 32, seed, device=device) for seed in range(10)]) == pytest.approx(
        expected, abs=0.005
    )
