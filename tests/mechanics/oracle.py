"""A literal finite-element solver with dense matrices, for boxes of a few voxels. It shares no code with ours."""

import itertools

import numpy as np

PAIRS = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]
TRACE = np.array([1.0, 1, 1, 0, 0, 0])
HALF_SHEAR = np.array([1, 1, 1, 0.5, 0.5, 0.5])


def strain_matrix(shape, spacing):
    """[voxel, strain, unknown]: the gradient of trilinear displacements at each voxel's centre."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    gradient = np.zeros((nodes.size, 3, nodes.size))
    for corner in itertools.product((0, 1), repeat=3):
        node = np.roll(nodes, np.negative(corner), (0, 1, 2)).ravel()
        for axis in range(3):
            gradient[nodes.ravel(), axis, node] += (2 * corner[axis] - 1) / (4 * spacing[axis])
    matrix = np.zeros((nodes.size, 6, 3, nodes.size))
    for row, (a, b) in enumerate(PAIRS):
        matrix[:, row, a] = gradient[:, b]
        matrix[:, row, b] = gradient[:, a]
    return matrix.reshape(nodes.size, 6, -1)


def between_platens(shape, spacing, axis):
    """The same for a box with nodes on all its faces, of which those on the platens have no unknowns."""
    nodes = np.add(shape, 1)
    matrix = strain_matrix(nodes, spacing).reshape(*nodes, 6, 3, *nodes)[:-1, :-1, :-1]
    return np.delete(matrix, [0, -1], 5 + axis).reshape(np.prod(shape), 6, -1)


def mirrored(phase, axes):
    for axis in axes:
        phase = np.concatenate([phase, np.flip(phase, axis)], axis)
    return phase


def constants(phase, materials, name, default=None):
    return np.array([getattr(materials[label], name, default) for label in phase.ravel()])


def hooke(phase, materials):
    young, poisson = (constants(phase, materials, name)[:, None, None] for name in ("young", "poisson"))
    return young / (1 + poisson) * (np.diag(HALF_SHEAR) + poisson / (1 - 2 * poisson) * np.outer(TRACE, TRACE))


def stiffness(phase, materials, spacing):
    b, c = strain_matrix(phase.shape, spacing), hooke(phase, materials)
    coupling = np.einsum("vsu,vst->ut", b, c)
    matrix = np.tensordot(b, c @ b, ((0, 1), (0, 1)))
    return c.mean(axis=0) - coupling.T @ np.linalg.pinv(matrix, hermitian=True, rcond=1e-11) @ coupling / phase.size


def path(phase, materials, spacing, strains, free, platens=None):
    """Mean strains and stresses, by the method of initial stiffness. The stress vanishes along `free`'s columns.

    `platens` is an axis. A voxel of a float image has two points: one of label 1, weighted by its share, and one of 0.
    """
    b = strain_matrix(phase.shape, spacing) if platens is None else between_platens(phase.shape, spacing, platens)
    weights = np.full(phase.size, 1 / phase.size)
    if phase.dtype.kind == "f":
        weights = np.append(phase, 1 - phase) / phase.size
        b, phase = np.concatenate([b, b]), np.repeat([1, 0], phase.size)
    c, shear = hooke(phase, materials), hooke(phase, materials)[:, 3, 3]
    strength, hardening = (
        constants(phase, materials, "yield_stress", np.inf),
        constants(phase, materials, "hardening", 0),
    )
    b = np.concatenate([b, np.broadcast_to(free, (phase.size, *free.shape))], axis=2)
    weighted = weights[:, None, None] * b
    inverse = np.linalg.pinv(np.tensordot(weighted, c @ b, ((0, 1), (0, 1))), hermitian=True, rcond=1e-11)
    unknowns, plastic, accumulated = np.zeros(b.shape[2]), np.zeros((phase.size, 6)), np.zeros(phase.size)
    for mean in strains:
        for _ in range(20_000):
            strain = mean + b @ unknowns
            trial = np.einsum("vst,vt->vs", c, strain - plastic)
            deviator = trial - np.outer(trial @ TRACE / 3, TRACE)
            mises = np.sqrt(1.5 * (deviator**2 / HALF_SHEAR).sum(axis=1))
            flow = np.maximum(mises - strength - hardening * accumulated, 0) / np.maximum(3 * shear + hardening, 1e-300)
            growth = 1.5 * (flow / np.maximum(mises, 1e-300))[:, None] * deviator / HALF_SHEAR
            stress = np.einsum("vst,vt->vs", c, strain - plastic - growth)
            residual = np.tensordot(stress, weighted, 2)
            if np.abs(residual).max() < 1e-10 * np.abs(stress).max() * weights.mean():
                break
            unknowns -= inverse @ residual
        else:
            raise AssertionError("the oracle did not converge")
        plastic, accumulated = plastic + growth, accumulated + flow
        yield weights @ strain, weights @ stress
