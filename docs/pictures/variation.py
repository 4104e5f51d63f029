import numpy as np
from _figures import ELASTIC, SQUARE_GRID, panels, save

import uqengine as uq

model = uq.Model(structure=SQUARE_GRID, noise=uq.Matern(length=0.05), alpha=0.008)
factors = {"roughness alone": np.ones(150), "with 8 % variation": np.random.default_rng(0).lognormal(0, 0.08, 150)}
figure, ax = panels(size=(7, 2.8))
for label, own in factors.items():
    images = (uq.sample(model.replace(thickness=0.3 * factor), (40, 40), seed) for seed, factor in enumerate(own))
    moduli = [float(uq.young_modulus(uq.homogenize(image, ELASTIC).stiffness, (1, 0, 0))) for image in images]
    ax.hist(moduli, np.linspace(45, 85, 31), alpha=0.6, label=label)
ax.set(xlabel="Young's modulus", ylabel="samples")
ax.legend()
save(figure, "variation")
