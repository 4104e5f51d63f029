"""A printed square grid in 2D, which shares no code with the product."""

import numpy as np


def printed_grid(cells, widths, broken, seed=0, pitch=32):
    """Struts along x and along y, each with a width of its own. Also gives the share that is broken."""
    random, places = np.random.default_rng(seed), (np.indices((cells * pitch,) * 2) + 0.5) / pitch
    image, cuts = np.zeros(places.shape[1:], bool), []
    for (along, across), width in zip((places, places[::-1]), widths, strict=True):
        own = np.floor(along).astype(int), np.rint(across).astype(int) % cells
        sizes, phases = width * random.lognormal(0, 0.05, (cells, cells)), random.uniform(0, 7, (cells, cells))
        cuts.append(random.random((cells, cells)) < broken)
        half = sizes[own] / 2 * (1 + 0.1 * np.sin(15 * along + phases[own]))
        image |= (np.abs(across - np.rint(across)) < half) & ~(cuts[-1][own] & (np.abs(along % 1 - 0.5) < 0.08))
    return image.astype(np.uint8), float(np.mean(cuts))
