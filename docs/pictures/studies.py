from tempfile import TemporaryDirectory

from _figures import ELASTIC, SQUARE_GRID, panels, save

import uqengine as uq

study = uq.Study(
    model=uq.Model(structure=SQUARE_GRID, noise=uq.Matern(length=0.05), alpha=0.01),
    materials=ELASTIC,
    loads=[uq.Uniaxial(steps=1)],
    shape=(32, 32),
    partial_volume=True,
    samples=4,
    sweep={"thickness": [0.2, 0.25, 0.3, 0.35], "alpha": [0, 0.01, 0.02, 0.03]},
    baselines=False,
    budget=False,
)
figure, ax = panels(size=(6, 3.6))
with TemporaryDirectory() as folder:
    uq.plot_sweep(uq.run(study, f"{folder}/sweep.zarr"), unit="GPa", ax=ax)
save(figure, "studies")
