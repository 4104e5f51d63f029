import warnings
from tempfile import TemporaryDirectory

import numpy as np
from _figures import panels, save

import uqengine as uq

TITANIUM = uq.Datasheet(young=114e3, poisson=0.34, yield_stress=880, tensile_strength=950, elongation=0.1)
CELLS = {
    "gyroid": uq.TPMS(surface="gyroid", level=0.4),
    "octet": uq.Octet(thickness=0.15),
    "BCC": uq.BCC(thickness=0.2),
}
SECTIONS = {
    ("stress zz", "shear stress xz"): np.eye(6)[[2, 4]],
    ("hydrostatic stress", "shear stress xy"): np.array([(1, 1, 1, 0, 0, 0), np.eye(6)[5]]),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.ResultWarning)
    angles = np.linspace(0, 2 * np.pi, 361)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    figure, axes = panels(2, size=(8, 3.6))
    for name, structure in CELLS.items():
        keys = {"shape": 24, "samples": 1, "partial_volume": True, "baselines": False, "yield_surface": True}
        with TemporaryDirectory() as folder:
            uq.run(uq.Study(model=uq.Model(structure=structure), materials={1: TITANIUM, 0: uq.Void()}, **keys), folder)
            surface = uq.yield_surface(folder)
        for ax, states in zip(axes, SECTIONS.values(), strict=True):
            ax.plot(*(rays.T / surface.utilisation(rays @ states) * surface.utilisation(np.eye(6)[2])), label=name)
    axes[0].plot(*(rays / [1, 3**0.5]).T, "k:", label="von Mises")
    axes[1].hlines([-(3**-0.5), 3**-0.5], 0, 1, "k", ":", transform=axes[1].get_yaxis_transform())
    for ax, (across, upwards) in zip(axes, SECTIONS, strict=True):
        ax.set(xlabel=f"{across} / uniaxial strength", ylabel=f"{upwards} / uniaxial strength")
    figure.legend(loc="outside upper center", ncols=4, handles=axes[0].lines)
    save(figure, "yield_surface")
