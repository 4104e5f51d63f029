"""Draws the table of the printed titanium lattices in validation/statistics.md."""

import re

import numpy as np
from _figures import FOLDER, panels, save

page = (FOLDER.parent / "validation" / "statistics.md").read_text(encoding="utf-8")
pattern = r"^\| `?(crush|small strain).*\| H\d \| (H\d) \| (\S+) \| (\S+) .*?\| (\S+) .*?\| (\d+) to (\d+) \|$"
rows = re.findall(pattern, page, re.MULTILINE)
measured, uncorrected, corrected, lower, upper = np.array([row[2:] for row in rows], float).T
places = np.arange(len(rows))

figure, ax = panels()
ax.bar(places - 0.27, uncorrected, 0.25, color="0.75", label="from the drawing")
ax.bar(places, corrected, 0.25, yerr=[corrected - lower, upper - corrected], label="corrected by the other design")
ax.bar(places + 0.27, measured, 0.25, color="0.15", label="measured")
ax.set_xticks(places, [f"{design}, {analysis}" for analysis, design, *_ in rows])
ax.set_ylabel("peak stress, MPa")
figure.legend(loc="outside upper center", ncols=3)
save(figure, "corrections")
