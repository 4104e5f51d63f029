"""The yield criterion of Abaqus that best fits a yield surface.

Each criterion keeps the yield strength along the load that gives the hardening curve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.special import ndtri

from uqengine.export.card import CrushableFoam, Hill
from uqengine.mechanics.voigt import TWICE_SHEAR
from uqkernels.arrays import Array

NAMES = {"foam": "the crushable foam", "hill": "Hill's criterion", "mises": "the von Mises criterion"}
_VON_MISES = np.array([0.5, 0.5, 0.5, 3, 3, 3])
_MOST_RATIO = 2.999
"""Abaqus needs the uniaxial strength to be less than 3 times the hydrostatic one."""


def _even_states(count: int = 600) -> Array:
    """Spread evenly over the deviatoric directions, and over the angle between them and the hydrostatic axis."""
    hydrostatic = np.array([1, 1, 1, 0, 0, 0]) / np.sqrt(3)
    deviators = ndtri(np.arange(1, count + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11, 13]) % 1)
    deviators -= np.outer(deviators @ hydrostatic, hydrostatic)
    deviators /= np.linalg.norm(deviators, axis=1, keepdims=True) * np.sqrt(TWICE_SHEAR)
    angles = np.linspace(0, np.pi / 2, count)[:, None]
    return np.vstack([np.cos(angles) * deviators + np.sin(angles) * hydrostatic, np.eye(6)])


_STATES = _even_states()


class Fitted(NamedTuple):
    criterion: Hill | CrushableFoam | None
    errors: Array
    """The criterion's utilisation of stresses on the surface, less 1. A negative error is unsafe."""

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))


def _hill_terms(stress: Array) -> Array:
    """Hill's function is the root of their product with (F, G, H, 2L, 2M, 2N)."""
    differences = stress[..., [1, 2, 0]] - stress[..., [2, 0, 1]]
    return np.asarray(np.concatenate([differences, stress[..., 3:]], axis=-1) ** 2)


def _hill(points: Array, load: Array) -> Fitted:
    def constants(logs: Array) -> Array:
        return np.asarray(np.exp(logs) / (_hill_terms(load) @ np.exp(logs)))

    def errors(logs: Array) -> Array:
        return np.asarray(np.sqrt(_hill_terms(points) @ constants(logs)) - 1)

    logs = scipy.optimize.least_squares(errors, np.log(_VON_MISES), bounds=(-8, 8)).x
    f, g, h, yz, xz, xy = constants(logs)
    ratios = np.array([g + h, h + f, f + g, xy / 3, xz / 3, yz / 3]) ** -0.5
    return Fitted(Hill(tuple(ratios.tolist())), errors(logs))


def _isotropic(stiffness: Array, load: Array) -> tuple[float, float]:
    """Young's modulus along the load, and Poisson's ratio averaged over the directions across it."""
    strain = np.linalg.solve(stiffness, load)
    return 1 / float(strain @ load), float(np.clip((1 - strain[:3].sum() / (strain @ load)) / 2, -0.99, 0.499))


def _foam(points: Array, elasticity: tuple[float, float]) -> Fitted:
    def errors(ratio: Array) -> Array:
        deviatoric, mean = _hill_terms(points) @ _VON_MISES, points[:, :3].mean(axis=1)
        return np.asarray(np.sqrt((1 - ratio**2 / 9) * deviatoric + ratio**2 * mean**2) - 1)

    ratio = scipy.optimize.least_squares(errors, [1.0], bounds=(0, _MOST_RATIO)).x
    return Fitted(CrushableFoam(float(ratio[0]), *elasticity), errors(ratio))


def fitted_criteria(utilisation: Callable[[Array], Array], stiffness: Array, load: Array) -> dict[str, Fitted]:
    """By the keys of `NAMES`. `load` is the unit uniaxial stress of the hardening curve."""
    points = _STATES / utilisation(_STATES)[:, None] * utilisation(load[None])
    return {
        "foam": _foam(points, _isotropic(stiffness, load)),
        "hill": _hill(points, load),
        "mises": Fitted(None, np.sqrt(_hill_terms(points) @ _VON_MISES) - 1),
    }


def _modulus_errors(foam: CrushableFoam, stiffness: Array) -> Array:
    """Of the foam's isotropic elasticity, in the ratio of stress to work-conjugate strain."""
    squares, traces = _STATES**2 @ TWICE_SHEAR, _STATES[:, :3].sum(axis=1)
    isotropic = ((1 + foam.poisson) * squares - foam.poisson * traces**2) / foam.young
    return np.asarray(np.einsum("ni,ij,nj->n", _STATES, np.linalg.inv(stiffness), _STATES) / isotropic - 1)


def misfit_remarks(fits: dict[str, Fitted], chosen: str, stiffness: Array) -> list[str]:
    fit = fits[chosen]
    others = " and ".join(f"{100 * own.rms:.0f} % for {NAMES[name]}" for name, own in fits.items() if name != chosen)
    remarks = [
        f"This card uses {NAMES[chosen]}. Over all stress directions, its misfit to the study's yield surface is "
        f"{100 * fit.rms:.1f} % (root mean square), against {others}. It gives a utilisation that is up to "
        f"{100 * max(-fit.errors.min(), 0):.0f} % too low and up to {100 * max(fit.errors.max(), 0):.0f} % too high. "
        "The card has no buckling, densification or fracture. Check the final design with uqengine check."
    ]
    if isinstance(fit.criterion, CrushableFoam):
        errors = _modulus_errors(fit.criterion, stiffness)
        remarks.append(
            "Abaqus allows only isotropic elasticity with the crushable foam, so this card does not use the 6×6 "
            "stiffness. Its modulus is exact along the load, and under other stresses it is off by "
            f"{100 * errors.min():+.0f} % to {100 * errors.max():+.0f} %. "
            "With --criterion hill, the card keeps the anisotropic stiffness."
        )
    else:
        remarks.append(f"With {NAMES[chosen]}, pressure never causes yield, although it does in a foam or lattice.")
    return remarks
