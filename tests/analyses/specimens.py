"""Drawings to crush, made without uqengine."""

import numpy as np


def _centres(*shape):
    return np.meshgrid(*((np.arange(n) + 0.5) for n in shape), indexing="ij")


def column(width=6, height=96):
    """Its middle third is set off by one voxel."""
    image = np.zeros((width + 1, width, height), np.uint8)
    image[:-1] = 1
    middle = slice(height // 3, -height // 3)
    image[0, :, middle], image[-1, :, middle] = 0, 1
    return image


def ring(diameter=32, wall=4, depth=8):
    """It lies on its side, with its axis along y."""
    x, _, z = _centres(diameter, depth, diameter)
    radius = np.hypot(x - diameter / 2, z - diameter / 2)
    return ((radius < diameter / 2) & (radius > diameter / 2 - wall)).astype(np.uint8)


def frame(cells=(1, 1, 2), pitch=22, strut=4):
    """A cubic lattice of square struts, without the beams that would lie on the platens."""
    on_line = [place % pitch < strut for place in _centres(*(pitch * n + strut for n in cells))]
    return (np.sum(on_line, axis=0) >= 2).astype(np.uint8)[:, :, strut:-strut]


def body_centred(size=24, radius=2.1):
    """One cell of round struts along the cube's diagonals."""
    x, y, z = (abs(place - size / 2) for place in _centres(size, size, size))
    return (x * x + y * y + z * z - (x + y + z) ** 2 / 3 < radius**2).astype(np.uint8)


def gyroid(size, cells, fraction, grey=False):
    """A network gyroid. A grey voxel holds its share of 4³ points."""
    fine = 4 if grey else 1
    places = zip(_centres(*[fine * size] * 3), (0.01, 0.03, 0.07), strict=True)  # The shifts break ties in the level.
    x, y, z = (2 * np.pi * cells * (place + shift) / (fine * size) for place, shift in places)
    level = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    solid = level <= np.quantile(level, fraction)
    return solid.reshape([size, fine] * 3).mean(axis=(1, 3, 5)) if grey else solid.astype(np.uint8)
