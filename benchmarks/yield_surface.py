"""The yield surface against direct solves of stress states that it has not seen, and against theory.

python benchmarks/yield_surface.py [held_out | octet | nodes | buckling]
"""

import itertools
import sys
import tempfile
import time
import warnings

import numpy as np

import uqengine as uq
from uqengine.analyses.one_image import case_of
from uqengine.analyses.yield_surface.solving import solve_yield
from uqengine.mechanics.voigt import COMPONENTS, TWICE_SHEAR, dyad

TITANIUM = uq.Datasheet(young=114e3, poisson=0.34, yield_stress=880, tensile_strength=950, elongation=0.1)
CELLS = {
    "gyroid": (uq.TPMS(surface="gyroid", level=0.5), 0.3),
    "octet": (uq.Octet(thickness=0.15), 0.2),
    "BCC": (uq.BCC(thickness=0.2), 0.15),
}


def solved(structure, fraction, solid, shape, alpha=0.0, **keys):
    """A study of one sample: its surface, its results, and that sample's image."""
    model = uq.Model(structure=structure, noise=uq.Matern(length=0.1), alpha=alpha)
    study = uq.Study(
        model=model,
        materials={1: solid, 0: uq.Void()},
        shape=shape,
        samples=1,
        partial_volume=True,
        volume_fraction=fraction,
        baselines=False,
        yield_surface=True,
        **keys,
    )
    with tempfile.TemporaryDirectory() as folder:
        results = uq.run(study, f"{folder}/out.zarr", device="cpu").compute()
        return uq.yield_surface(f"{folder}/out.zarr"), results, results.phase[0].values


def unseen_states(stiffness, count):
    """In thirds: even in stress, even in elastic energy, and with only two to four components."""
    random = np.random.default_rng(1)
    even, by_energy, sparse = random.normal(size=(3, count // 3, 6))
    for state in sparse:
        state[random.permutation(6)[: random.integers(2, 5)]] = 0
    return np.vstack([even / np.sqrt(TWICE_SHEAR), by_energy @ np.linalg.cholesky(stiffness).T, sparse])


def quadratic_misfit(points):
    """The largest error of the best general quadratic form, on the very points to which it is fitted."""
    terms = np.array([points[:, i] * points[:, j] for i, j in itertools.combinations_with_replacement(range(6), 2)]).T
    return np.abs(np.sqrt((terms @ np.linalg.lstsq(terms, np.ones(len(terms)))[0]).clip(0)) - 1).max()


def held_out():
    print("cell, roughness | states solved, iterations | stated misfit | on 120 unseen: largest, rms | quadratic")
    for (name, cell), alpha in itertools.product(CELLS.items(), (0, 0.01)):
        surface, results, image = solved(*cell, TITANIUM, 32, alpha, stiffness=True)
        case = case_of(image, {1: TITANIUM, 0: uq.Void()}, "periodic", tolerance=1e-3)
        states = unseen_states(results.stiffness[0].values, 120)
        points = np.array([state * solve_yield(case.body, state, case.solver, "cpu").strength for state in states])
        errors = surface.utilisation(points) - 1
        count, iterations = int(results.yield_surface_stress.count()) // 6, results.yield_surface_iterations.item()
        print(
            f"{name}, {alpha} | {count}, {iterations} | "
            f"{surface.misfit:.1%} | {np.abs(errors).max():.1%}, {np.sqrt(np.mean(errors**2)):.1%} | "
            f"{quadratic_misfit(points):.1%}",
            flush=True,
        )
    start = time.process_time()
    surface.utilisation(np.tile(points, (1000, 1)))
    print(f"{(time.process_time() - start) / 0.12:.1f} CPU seconds for a million stresses")


def pin_jointed_octet(stress, strength):
    """The utilisation by Deshpande, Fleck and Ashby's theory, from the forces in the six families of struts.

    `strength` is the relative density times the solid's yield stress. Each family holds a sixth of the solid.
    """
    struts = [(0, 1, 1), (0, 1, -1), (1, 0, 1), (1, 0, -1), (1, 1, 0), (1, -1, 0)]
    return np.abs(stress @ np.linalg.inv([dyad(strut) for strut in struts])).max(axis=-1) * 6 / strength


def octet():
    solid = uq.J2(young=200e3, poisson=0.3, yield_stress=200)
    states = np.vstack([np.eye(6)[[2, 4]], [1, 1, 1, 0, 0, 0], unseen_states(np.eye(6), 900)])
    print("density, voxels | strength over theory: uniaxial, shear, hydrostatic | of 900 states: least, mean, most")
    for fraction, shape in ((0.1, 40), (0.05, 56)):
        surface = solved(CELLS["octet"][0], fraction, solid, shape)[0]
        ratios = pin_jointed_octet(states, fraction * solid.yield_stress) / surface.utilisation(states)
        print(
            f"{fraction}, {shape} | {ratios[:3].round(3)} | {ratios.min():.3f} {ratios.mean():.3f} {ratios.max():.3f}"
        )


def nodes():
    """Direct solves, against the theory for the struts' own diameter."""
    solid, thickness = uq.J2(young=200e3, poisson=0.3, yield_stress=200), 0.065
    states, strength = np.vstack([np.eye(6)[[2, 4]], [1, 1, 1, 0, 0, 0]]), 3 * 2**0.5 * np.pi * thickness**2 * 200
    print("diameter of the nodes over the struts' | strength over theory: uniaxial, shear, hydrostatic")
    for node in (1, 1.5):
        image = uq.sample(uq.Model(structure=uq.Octet(thickness=thickness, node=node)), 56, 0, partial_volume=True)
        case = case_of(image, {1: solid, 0: uq.Void()}, "periodic")
        found = [solve_yield(case.body, state, case.solver, "cpu").strength for state in states]
        print(f"{node} | {(found * pin_jointed_octet(states, strength)).round(3)}", flush=True)


def buckling():
    loads = [uq.Uniaxial(direction=(0, 0, 1), strain=-0.05, steps=10)]
    polymer = uq.J2(young=2000, poisson=0.35, yield_stress=70)
    surface, _, image = solved(CELLS["octet"][0], 0.05, polymer, 32, buckling=True, loads=loads)
    case = case_of(image, materials := {1: polymer, 0: uq.Void()}, "periodic")
    print("state | buckling over yield | the surface's strength over the lesser of the two")
    for state in unseen_states(np.eye(6), 9).round(1):
        load = uq.History(stress={name: [value] for name, value in zip(COMPONENTS, state, strict=True) if value})
        buckles = uq.buckle(image, materials, load, boundary="periodic").critical_stress.item()
        buckles /= abs(state[state != 0][0])
        yields = solve_yield(case.body, state, case.solver, "cpu").strength
        print(f"{state} | {buckles / yields:.2f} | {1 / surface.utilisation(state) / min(buckles, yields):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.ResultWarning)
    for part in sys.argv[1:] or ["held_out", "octet", "nodes", "buckling"]:
        {"held_out": held_out, "octet": octet, "nodes": nodes, "buckling": buckling}[part]()
