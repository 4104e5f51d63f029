"""Kirsch's hole and Goodier's spherical pore under unit tension along x, averaged as hot spots are."""

import numpy as np


def ball(n, radius, ndim, fine=4):
    """Each voxel's share of a ball in the middle of the box."""
    places = np.ix_(*[(np.arange(n * fine) + 0.5) / fine - n / 2] * ndim)
    inside = sum(along**2 for along in places) < radius**2
    return inside.reshape([n, fine] * ndim).mean(axis=tuple(range(1, 2 * ndim, 2)))


def _polar_stresses(r, c2, ndim, nu):
    """σ_rr, σ_θθ and σ_rθ/(sin θ cos θ), where c2 is cos²θ from the load, and r is in radii."""
    if ndim == 2:
        twice = 2 * c2 - 1
        radial = (1 - r**-2) / 2 + (1 - 4 * r**-2 + 3 * r**-4) * twice / 2
        return radial, (1 + r**-2) / 2 - (1 + 3 * r**-4) * twice / 2, -(1 + 2 * r**-2 - 3 * r**-4)
    near, far = r**-3 / (7 - 5 * nu), r**-5 / (7 - 5 * nu)
    radial = c2 + near * (6 - 5 * (5 - nu) * c2) + 6 * far * (3 * c2 - 1)
    hoop = 1 - c2 + near / 2 * (4 - 5 * nu + 5 * (1 - 2 * nu) * c2) + 1.5 * far * (3 - 7 * c2)
    return radial, hoop, -1 - 5 * (1 + nu) * near + 12 * far


def _averaged(length, ndim, poisson, centre):
    """The mean of σ_xx and σ_yy, the latter only in 2D, over the solid within a ball on this axis of the cavity."""
    steps = (np.arange(100) + 0.5) / 100 - 0.5
    offsets = np.array(np.meshgrid(*[steps * length] * ndim)).reshape(ndim, -1)
    points = offsets[:, np.linalg.norm(offsets, axis=0) < length / 2] + np.eye(ndim)[centre][:, None]
    r = np.linalg.norm(points, axis=0)
    r, c2 = r[r > 1], (points[0] / r)[r > 1] ** 2
    radial, hoop, shear = _polar_stresses(r, c2, ndim, poisson)
    along = np.mean(radial * c2 + hoop * (1 - c2) - 2 * shear * c2 * (1 - c2))
    return along, np.mean(radial + hoop) - along


def averaged_peak(length, ndim, poisson=0.3):
    """Along the load, on the cavity's equator. `length` is the ball's diameter, in radii."""
    return _averaged(length, ndim, poisson, 1)[0]


def averaged_at_pole(length):
    """Across the load, at a hole's pole."""
    return _averaged(length, 2, 0.3, 0)[1]
