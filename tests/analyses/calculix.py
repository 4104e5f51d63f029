"""The compression test in CalculiX: implicit and static, with NLGEOM and elements that have no hourglass modes."""

import os
import re
import subprocess

import numpy as np

_CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])


def _rows(rows):
    return [", ".join(format(value, ".10g") for value in row) for row in rows]


def _node_set(name, chosen):
    return [f"*NSET, NSET={name}", *_rows(np.flatnonzero(chosen)[:, None] + 1)]


def _plates(points, size, first, young):
    """Two bricks whose nodes are all prescribed, in frictionless contact with the nodes near them."""
    deck = []
    for number, (name, level, face) in enumerate([("BOTTOM", -1, "S2"), ("TOP", size[2], "S1")]):
        nodes = first + 8 * number + np.arange(8)
        corners = _CORNERS * [3 * size[0], 3 * size[1], 1] + [-size[0], -size[1], level]
        deck += [f"*NODE, NSET={name}", *_rows(np.column_stack([nodes, corners]))]
        deck += ["*ELEMENT, TYPE=C3D8, ELSET=ALL", *_rows([[first + number, *nodes]])]
        deck += [f"*SURFACE, NAME=S{name}", f"{first + number}, {face}"]
        deck += _node_set(f"NEAR{name}", abs(points[:, 2] - level) < 0.25 * size[2])
        deck += [f"*SURFACE, NAME=N{name}, TYPE=NODE", f"NEAR{name}"]
        deck += ["*CONTACT PAIR, INTERACTION=SMOOTH, TYPE=NODE TO SURFACE", f"N{name}, S{name}"]
    law = f"{5 * young}, {1e-7 * young}, 1e-3"
    return [*deck, "*SURFACE INTERACTION, NAME=SMOOTH", "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR", law]


def crush_curve(folder, image, metal, strain, is_bonded=True, bow=0, increments=40):
    """The strains and the stresses over the box. `metal` is a J2 with linear hardening.

    Without bonding, the specimen must be symmetric about its middle planes, and a quarter is solved. `bow` is an
    imperfection of the nodes, in the order of their places.
    """
    if not is_bonded:
        image = image[image.shape[0] // 2 :, image.shape[1] // 2 :]
    points, elements = np.unique((np.argwhere(image)[:, None] + _CORNERS).reshape(-1, 3), axis=0, return_inverse=True)
    elements, size = elements.reshape(-1, 8) + 1, np.array(image.shape)
    deck = ["*NODE", *_rows(np.column_stack([np.arange(len(points)) + 1, points + bow]))]
    deck += ["*ELEMENT, TYPE=C3D8I, ELSET=ALL", *_rows(np.column_stack([np.arange(len(elements)) + 1, elements]))]
    held = ["BOTTOM, 1, 3", "TOP, 1, 2", f"TOP, 3, 3, {-strain * size[2]:.10g}"]
    if is_bonded:
        deck += _node_set("BOTTOM", points[:, 2] == 0) + _node_set("TOP", points[:, 2] == size[2])
    else:
        deck += _plates(points, size, len(points) + 1, metal.young)
        for axis, (level, travel) in enumerate([(0, 0), (0, 0), (size[2] // 2, -strain * size[2] / 2)]):
            deck += _node_set(f"MIDDLE{axis}", points[:, axis] == level)
            held.append(f"MIDDLE{axis}, {axis + 1}, {axis + 1}, {travel:.10g}")
    deck += ["*MATERIAL, NAME=METAL", "*ELASTIC", f"{metal.young}, {metal.poisson}", "*PLASTIC"]
    deck += _rows([(metal.yield_stress, 0), (metal.yield_stress + 10 * metal.hardening, 10)])
    deck += ["*SOLID SECTION, ELSET=ALL, MATERIAL=METAL", "*STEP, NLGEOM, INC=2000", "*STATIC"]
    deck += [f"{0.25 / increments:.6g}, 1, 1e-6, {1 / increments:.6g}", "*BOUNDARY", *held]
    deck += ["*NODE PRINT, NSET=TOP, TOTALS=ONLY", "RF", "*END STEP\n"]
    (folder / "crush.inp").write_text("\n".join(deck))
    with (folder / "crush.log").open("w") as log:
        subprocess.run(["ccx", "crush"], cwd=folder, stdout=log, env=os.environ | {"OMP_NUM_THREADS": "1"})
    found = re.findall(r"total force.*time\s+(\S+)\s+\S+\s+\S+\s+(\S+)", (folder / "crush.dat").read_text())
    assert found, (folder / "crush.log").read_text()[-2000:]
    times, forces = np.array([(0, 0), *found], float).T
    return strain * times, np.abs(forces) / (size[0] * size[1])
