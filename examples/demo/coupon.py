"""A synthetic CT of a printed lattice coupon, with dross, bowed and broken struts, and pores.

It shares no code with uqengine, so the demo, the tests and the benchmarks use it as a part whose truth is known.
Lengths are in cell pitches, arrays are [x, y, z], and z is the build direction.
    c = Coupon("octet", seed=0)
    c.scan()          # uint16: tilted, offset, in air, blurred, cupped, noisy
    c.aligned(32)     # the same coupon, binary and exactly aligned, 32 voxels a cell
    c.cells(32)       # its cells, each made periodic from the struts that it owns
    Coupon(defects=False).cells(32)[0]   # the drawing
"""

from itertools import combinations, product

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation


def unit_cell(kind):
    corners = list(product((0.0, 1.0), repeat=3))
    if kind == "bcc":
        return [(np.array(c), np.full(3, 0.5)) for c in corners]
    nodes = np.array(corners + [p for p in product((0, 0.5, 1), repeat=3) if p.count(0.5) == 2])
    return [(a, b) for a, b in combinations(nodes, 2) if np.isclose(np.sum((a - b) ** 2), 0.5)]


class Strut:
    def __init__(self, a, b, diameter, rng, defects):
        self.a, self.b, self.r0, self.defects = a, b, diameter / 2, defects
        self.length = np.linalg.norm(b - a)
        self.axis = (b - a) / self.length
        self.flat = 1 - self.axis[2] ** 2  # 1 horizontal, 0.5 at 45 degrees, 0 vertical
        self.r = self.r0 * (0.88 + 0.22 * self.flat**2) * rng.lognormal(0, 0.06)
        bow = rng.normal(0, [[0.012], [0.006]], (2, 3))  # two sine modes of the centre line
        self.bow = bow - np.outer(bow @ self.axis, self.axis)
        self.waves, self.shifts = rng.normal(0, 28, (3, 16)), rng.uniform(0, 2 * np.pi, 16)
        self.missing, self.broken, self.gap = rng.random() < 0.005, rng.random() < 0.015, rng.uniform(0.3, 0.7)
        self.pores = [
            (rng.uniform(0.1, 0.9) * (b - a) + rng.normal(0, 0.25 * self.r, 3), rng.uniform(0.015, 0.035))
            for _ in range(rng.poisson(0.3))
        ]

    def inside(self, p):  # p: (n, 3), measured from the end a
        t = np.clip(p @ self.axis / self.length, 0, 1)
        v = p - np.outer(t * self.length, self.axis)
        if not self.defects:
            return np.linalg.norm(v, axis=1) <= self.r0
        v -= np.sin(np.pi * np.outer(t, (1, 2))) @ self.bow
        d = np.linalg.norm(v, axis=1)
        down = np.clip(-v[:, 2] / (d + 1e-9), 0, 1) ** 2 * self.flat**2  # 1 under a horizontal strut
        rough = np.cos(p @ self.waves + self.shifts).sum(1) / 8**0.5
        solid = (d <= self.r * (1 + 0.45 * down) + rough * (0.004 + 0.012 * down)) & (not self.missing)
        if self.broken:
            solid &= np.abs(t - self.gap) > 0.06
        for centre, radius in self.pores:
            solid &= np.linalg.norm(p - centre, axis=1) > radius
        return solid | (
            np.minimum(np.linalg.norm(p, axis=1), np.linalg.norm(p - self.b + self.a, axis=1)) < 1.45 * self.r0
        )


class Coupon:
    def __init__(self, kind="octet", n=3, diameter=0.15, plate=0.0, seed=0, defects=True):
        self.n, self.plate, self.seed, rng = n, plate, seed, np.random.default_rng(seed)
        ends = {
            tuple(a + b + 2 * c): (a + c, b + c)
            for c in np.array(list(np.ndindex(n, n, n)))
            for a, b in unit_cell(kind)
        }
        self.struts = [Strut(a, b, diameter, rng, defects) for a, b in ends.values()]

    @staticmethod
    def draw(placed, shape, pitch, origin=(0, 0, 0), turn=None):
        """Of (strut, shift) pairs. The point q lies at origin + pitch·turn·q, and voxel i's centre at i + ½."""
        image, turn = np.zeros(shape, bool), np.eye(3) if turn is None else turn
        for s, shift in placed:
            ends = origin + pitch * np.array([s.a + shift, s.b + shift]) @ turn.T
            reach = pitch * (1.5 * s.r0 + 0.07)
            low, high = (
                np.maximum(ends.min(0) - reach, 0).astype(int),
                np.minimum(ends.max(0) + reach + 1, shape).astype(int),
            )
            if (high > low).all():
                box = tuple(map(slice, low, high))
                p = (np.mgrid[box].reshape(3, -1).T + 0.5 - ends[0]) @ turn / pitch
                near = np.sum(p**2, 1) - (p @ s.axis) ** 2 < (reach / pitch) ** 2
                near[near] = s.inside(p[near])
                image[box] |= near.reshape(high - low)
        return image

    def aligned(self, size=32):
        return self.draw([(s, 0) for s in self.struts], (self.n * size,) * 3, size).astype("uint8")

    def cells(self, size=32):
        shifts, out = np.array(list(product((-1, 0, 1), repeat=3))), []
        for c in np.ndindex(self.n, self.n, self.n):
            own = [s for s in self.struts if (np.floor((s.a + s.b) / 2) == c).all()]
            placed = [(s, k - c) for s in own for k in shifts[np.abs((s.a + s.b) / 2 - c + shifts - 0.5).max(1) < 0.8]]
            out.append(self.draw(placed, (size,) * 3, size).astype("uint8"))
        return out

    def scan(
        self, pitch=32.6, tilt=(2.5, -3.2, 3.8), offset=(3.3, -4.6, 2.1), air=22, blur=0.9, noise=0.05, cupping=0.2
    ):
        """Sets self.origin and self.turn to the true pose, as in draw()."""
        shape = (int((self.n + 2 * self.plate) * pitch) + 2 * air,) * 3
        self.turn = Rotation.from_euler("xyz", tilt, degrees=True).as_matrix()
        self.origin = np.array(shape) / 2 + offset - pitch * self.turn @ np.full(3, self.n / 2)
        solid = self.draw([(s, 0) for s in self.struts], shape, pitch, self.origin, self.turn)
        q = (np.moveaxis(np.indices(shape, "float32"), 0, -1) + 0.5 - self.origin) @ self.turn / pitch - self.n / 2
        if self.plate:
            solid |= (np.abs(q[..., :2]).max(-1) < self.n / 2 + 0.1) & (
                np.abs(np.abs(q[..., 2]) - (self.n + self.plate) / 2) < self.plate / 2
            )
        depth = np.clip(1 - (q[..., 0] ** 2 + q[..., 1] ** 2) / (self.n**2 / 2), 0, 1)  # beam hardening: a dark middle
        grey = gaussian_filter(solid * (1 - cupping * depth), blur) + np.random.default_rng(self.seed).normal(
            0, noise, shape
        )
        return np.clip(8000 + 36000 * grey, 0, 65535).astype("uint16")
