"""Writes the CalculiX model of a lattice bracket, in mm and N: python bracket.py FOLDER

An upright leg is fixed at its top. It bends into a level arm, whose end carries a downward force. The model includes
the material from card.inp, and prints its stresses to bracket.dat.
"""

import sys
from pathlib import Path

import numpy as np

DEPTH, WIDTH, INNER_RADIUS, LEG, ARM = 40.0, 40.0, 20.0, 30.0, 50.0
FORCE = 2000.0
ELEMENT_SIZE = 4.0
"""One cell. The stress of a homogenised material means nothing on a finer scale."""


def stations():
    """Along the bracket, the centre of each section's curvature as (x, z), and the angle from there to the section."""
    leg, bend, arm = (round(length / ELEMENT_SIZE) for length in (LEG, np.pi / 2 * (INNER_RADIUS + DEPTH / 2), ARM))
    return np.array(
        [
            *((0, z, np.pi) for z in np.linspace(LEG, 0, leg, endpoint=False)),
            *((0, 0, angle) for angle in np.linspace(np.pi, 1.5 * np.pi, bend, endpoint=False)),
            *((x, 0, 1.5 * np.pi) for x in np.linspace(0, ARM, arm + 1)),
        ]
    )


def mesh():
    """The nodes [along, through the depth, across the width, 3], and each element's eight nodes, numbered from 1."""
    x, z, angle = stations().T[:, :, None, None]
    radius = INNER_RADIUS + np.linspace(0, DEPTH, round(DEPTH / ELEMENT_SIZE) + 1)[:, None]
    y = np.linspace(WIDTH, 0, round(WIDTH / ELEMENT_SIZE) + 1)
    nodes = np.stack(np.broadcast_arrays(x + radius * np.cos(angle), y, z + radius * np.sin(angle)), axis=-1)
    numbers = np.arange(1, nodes[..., 0].size + 1).reshape(nodes.shape[:3])
    corners = [(0, 0, 0), (0, 1, 0), (1, 1, 0), (1, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1), (1, 0, 1)]
    elements = [np.roll(numbers, np.negative(corner), (0, 1, 2))[:-1, :-1, :-1].ravel() for corner in corners]
    return nodes, np.transpose(elements)


def deck():
    nodes, elements = mesh()
    count, section = nodes[..., 0].size, nodes[0, ..., 0].size
    shares = np.outer(*(np.convolve(np.ones(n - 1), [0.5, 0.5]) / (n - 1) for n in nodes.shape[1:3])).ravel()
    lines = ["*NODE", *(f"{n}, {x:.6f}, {y:.6f}, {z:.6f}" for n, (x, y, z) in enumerate(nodes.reshape(-1, 3), 1))]
    lines += ["*ELEMENT, TYPE=C3D8I, ELSET=LATTICE"]
    lines += [", ".join(map(str, [n, *corners])) for n, corners in enumerate(elements, 1)]
    lines += ["*INCLUDE, INPUT=card.inp", "*SOLID SECTION, ELSET=LATTICE, MATERIAL=UQENGINE, ORIENTATION=UQENGINE"]
    lines += ["*BOUNDARY", *(f"{n}, 1, 3" for n in range(1, section + 1)), "*STEP", "*STATIC", "*CLOAD"]
    lines += [f"{n}, 3, {-FORCE * share:.6f}" for n, share in enumerate(shares, count - section + 1)]
    return "\n".join([*lines, "*EL PRINT, ELSET=LATTICE", "S", "*END STEP", ""])


if __name__ == "__main__":
    Path(sys.argv[1], "bracket.inp").write_text(deck())
