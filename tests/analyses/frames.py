"""Buckling of a periodic frame of Euler–Bernoulli beams, with a modulus of 1. It shares no code with the product."""

import itertools

import numpy as np
import scipy.linalg

PIECES = 3


def _bending(length):
    """The cubic beam's stiffness over EI, and its geometric stiffness over the axial force."""
    scale = np.outer(*[[1, length, 1, length]] * 2)
    elastic = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / length**3
    geometric = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]) / (30 * length)
    return elastic * scale, geometric * scale


def _beam(vector, area, inertia, poisson):
    """Both matrices in space, over the shifts and turns of the two ends."""
    length = np.linalg.norm(vector)
    matrices = np.zeros((2, 12, 12))
    for freedom, rigidity in ((0, area), (3, inertia / (1 + poisson))):
        matrices[0, freedom::6, freedom::6] = rigidity / length * np.array([[1, -1], [-1, 1]])
    for freedoms, signs in (([1, 5, 7, 11], [1, 1, 1, 1]), ([2, 4, 8, 10], [1, -1, 1, -1])):
        for matrix, part, factor in zip(matrices, _bending(length), (inertia, 1), strict=True):
            matrix[np.ix_(freedoms, freedoms)] = factor * part * np.outer(signs, signs)
    along, side = vector / length, scipy.linalg.null_space([vector])[:, 0]
    turn = np.kron(np.eye(4), [along, side, np.cross(along, side)])
    return turn.T @ matrices @ turn


def critical_stress(struts, area, inertia, strain, waves, poisson=0.3, freedoms=range(6), joint=0):
    """Along x, with its wave. The cell is a unit cube, and the struts follow the mean `strain` until they buckle.

    Over the length `joint` at each end, a strut is all but rigid in bending and torsion.
    """
    nodes, beams, stress = {}, [], 0
    for start, end in struts:
        vector = np.subtract(end, start, dtype=float)
        force = area * vector @ strain @ vector / (vector @ vector)
        stress += force * vector[0] ** 2 / np.linalg.norm(vector)
        offset = joint * vector / np.linalg.norm(vector)
        points = list(np.linspace(start + offset, end - offset, PIECES + 1))
        points = np.round([start, *points, end] if joint else points, 9)
        for piece, pair in enumerate(itertools.pairwise(points)):
            is_joint = joint and piece in (0, PIECES + 1)
            matrices = _beam(pair[1] - pair[0], area, inertia * (1000 if is_joint else 1), poisson)
            ends = [nodes.setdefault(tuple((point % 1).round(6)), len(nodes)) for point in pair]
            beams.append((ends, np.floor(pair), matrices * [[[1]], [[-force]]]))
    live = np.isin(np.arange(6 * len(nodes)) % 6, freedoms)
    found = []
    for wave in waves:
        total = np.zeros((2, 6 * len(nodes), 6 * len(nodes)), complex)
        for ends, cells, matrices in beams:
            places = (6 * np.array(ends)[:, None] + np.arange(6)).ravel()
            phases = np.repeat(np.exp(2j * np.pi * cells @ wave), 6)
            total[:, places[:, None], places] += phases.conj()[:, None] * matrices * phases
        live[:3] = np.isin(range(3), freedoms) & any(wave)  # At a wave of zero the frame could drift.
        stiffness, softening = total[:, live][:, :, live]
        weakness = scipy.linalg.eigvalsh(softening, stiffness, subset_by_index=[live.sum() - 1] * 2)[0]
        found.append((abs(stress) / weakness, tuple(wave)))
    return min(found)


def square_grid(thickness, poisson):
    """Walls in plane strain, pushed along x."""
    struts = [((0, 0, 0), (1, 0, 0)), ((0, 0, 0), (0, 1, 0))]
    waves = itertools.product((0.002, 0.125, 0.25, 0.5), (0, 0.25, 0.5), (0,))
    stress, wave = critical_stress(struts, thickness, thickness**3 / 12, np.diag([-1, 0, 0]), waves, freedoms=(0, 1, 5))
    return stress / (1 - poisson**2), wave


def octet(diameter, waves=None, joint=0):
    """Round struts, pushed along x. The lattice's Poisson's ratio is 1/3."""
    nodes = np.array([(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]) / 2
    steps = [step for step in itertools.product((-0.5, 0, 0.5), repeat=3) if step > (0, 0, 0) and step.count(0) == 1]
    struts = [(node, node + step) for node in nodes for step in steps]
    waves = waves or [wave for wave in itertools.product((0, 0.25, 0.5), repeat=3) if wave[1] <= wave[2]]
    area, inertia = np.pi * diameter**2 / 4, np.pi * diameter**4 / 64
    return critical_stress(struts, area, inertia, np.diag([-3, 1, 1]), waves, joint=joint)
