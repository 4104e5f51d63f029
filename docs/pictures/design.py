import numpy as np
from _figures import ELASTIC, SQUARE_GRID, panels, save

import uqengine as uq

SHAPE, REQUIRED = (24, 24), 50
model = uq.Model(structure=SQUARE_GRID, noise=uq.Matern(length=0.06), alpha=0.015)
goal = {"free": ["thickness"], "require": {"[1 0 0]": REQUIRED}, "require_level": 0.8, "samples": 50}
optimum = uq.optimize(model, ELASTIC, shape=SHAPE, **goal).model.parameters["thickness"]


def modulus(thickness, seed):
    stiffness = uq.homogenize(uq.sample(model.replace(thickness=thickness), SHAPE, seed), ELASTIC).stiffness
    return float(uq.young_modulus(stiffness, (1, 0, 0)))


thicknesses = np.linspace(0.24, 0.3, 4)
moduli = np.array([[modulus(thickness, seed) for thickness in thicknesses] for seed in range(50)])

figure, ax = panels()
ax.plot(np.tile(thicknesses, len(moduli)), moduli.ravel(), ".", color="0.75", label="samples")
ax.plot(thicknesses, moduli.mean(axis=0), label="mean")
ax.plot(thicknesses, uq.cvar(moduli, 0.8, tail="lower"), label="mean of the softest fifth")
ax.axhline(REQUIRED, color="C3", linestyle="--", label="requirement")
ax.axvline(optimum, color="k", label="optimum, with its margin")
ax.set(xlabel="wall thickness over cell size", ylabel="Young's modulus")
figure.legend(loc="outside right center")
save(figure, "design")
