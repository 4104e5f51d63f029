"""Runs the bracket tutorial, unless it is given the folder of a finished run, and draws the utilisation."""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from _figures import EXAMPLES, panels, save

COMMANDS = [
    [sys.executable, EXAMPLES / "demo" / "scan.py", "."],
    [sys.executable, "-m", "uqengine", "run", "study.toml", "-o", "lattice.zarr"],
    [sys.executable, "-m", "uqengine", "export", "lattice.zarr", "-o", "card.inp"],
    [sys.executable, EXAMPLES / "bracket" / "bracket.py", "."],
    ["ccx", "bracket"],
    [sys.executable, "-m", "uqengine", "check", "lattice.zarr", "bracket.dat", "--basis", "B", "-o", "utilisation.csv"],
]

with TemporaryDirectory() as scratch:
    folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
    if not sys.argv[1:]:
        shutil.copy(EXAMPLES / "bracket" / "study.toml", folder)
        for command in COMMANDS:
            subprocess.run(command, cwd=folder, check=True)
    utilisation = np.loadtxt(folder / "utilisation.csv", delimiter=",", skiprows=1)[:, 1]

nodes = runpy.run_path(str(EXAMPLES / "bracket" / "bracket.py"))["mesh"]()[0]
greatest = utilisation.reshape(nodes.shape[0] - 1, nodes.shape[1] - 1, -1).max(axis=2)
x, z = nodes[:, :, 0, 0], nodes[:, :, 0, 2]
figure, ax = panels(size=(6.4, 3.9))
shown = ax.pcolormesh(x, z, greatest, vmin=0, vmax=1, cmap="YlOrRd", edgecolors="0.6", linewidth=0.2)
ax.plot(x[0], z[0] + 1, color="0.25", linewidth=5)
ax.annotate("2 kN", (x[-1, 0], z[-1, 0]), (x[-1, 0], z[-1, 0] + 20), arrowprops={"arrowstyle": "->"}, ha="center")
ax.set(aspect="equal", xlabel="x, mm", ylabel="z, mm")
figure.colorbar(shown, label="utilisation against the B-basis surface")
save(figure, "bracket")
