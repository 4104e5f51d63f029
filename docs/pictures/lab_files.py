import runpy
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from _figures import EXAMPLES, FOLDER

from uqengine.cli import main

rows = runpy.run_path(str(EXAMPLES / "b_basis" / "coupons.py"))["test"](45, np.random.default_rng(0))
rows[230, 1] *= 1.2  # A spike.
loop = rows[130] - np.outer(np.sin(np.linspace(0, np.pi, 40)), [0.1, 6])
with TemporaryDirectory() as folder:
    path = Path(folder, "test.csv")
    np.savetxt(path, np.insert(rows, 131, loop, axis=0), delimiter=";", header="Travel (mm);Force (kN)")
    options = ["--area", "200", "--length", "20", "--mode", "compression", "--picture", str(FOLDER / "lab_files.png")]
    raise SystemExit(main(["inspect", str(path), *options]))
