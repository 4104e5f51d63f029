from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from _figures import panels, save

import uqengine as uq
from uqengine.report.plots.solids import draw_solids

rod = np.pad(np.ones((4, 4, 10), int), [(3, 3), (3, 3), (0, 0)])
with TemporaryDirectory() as folder:
    uq.write_image(rod | rod.T | rod.transpose(0, 2, 1), mesh := Path(folder, "cell.stl"))
    model = uq.Model(structure=uq.Surface(mesh=str(mesh)), noise=uq.Matern(length="1 mm"), alpha=0)
    models = {
        "as drawn": model,
        'offset = "-0.8 mm"': model.replace(offset="-0.8 mm"),
        'alpha = "200 µm"': model.replace(alpha="200 µm"),
    }
    images = {title: uq.sample(own, 48, partial_volume=True) for title, own in models.items()}

figure, ax = panels(size=(7.5, 2.8))
draw_solids(images, ax)
save(figure, "drawings")
