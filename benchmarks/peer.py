"""Other elastic solvers, for comparison: muGrid, and ParOSol from the package parosol-py."""

import contextlib
import os
import tempfile
import time

import numpy as np

_STRAIN = [1.0, 0, 0, 0, 0, 0, 0, 0, 0]


def stiffness_seconds(phase, tolerance=1e-3):
    """CPU seconds for six times one float32 solve, stopped as soon as it is within `tolerance` of its own answer."""
    import muGrid
    from muGrid.Preconditioners import make_reference_stiffness_preconditioner
    from muGrid.Solvers import ConvergenceError, conjugate_gradients

    spacing, ghosts, comm = [1 / len(phase)] * 3, (1, 1, 1), muGrid.Communicator()
    engine = muGrid.FFTEngine(phase.shape, comm, nb_ghosts_left=ghosts, nb_ghosts_right=ghosts)
    operator = muGrid.IsotropicStiffnessOperator(3, spacing)
    lame, shear = (engine.real_space_field(name, dtype=np.float32) for name in ("lame", "shear"))
    load, u = (engine.real_space_field(name, (3,), np.float32) for name in ("load", "u"))
    for field, solid in ((lame, 1.5), (shear, 1.0)):
        field.p[...] = solid * np.where(phase, 1, 1e-4)
        engine.communicate_ghosts(field)
    operator._cpp.apply_macro_rhs(lame._cpp, shear._cpp, _STRAIN, load._cpp)
    load.p[...] *= -1
    reference = {"element": muGrid.FEMElement.q1, "grid_spacing": spacing, "lambda_ref": 1.5, "mu_ref": 1.0}
    green = make_reference_stiffness_preconditioner(engine, nb_components=3, dtype=np.float32, **reference)

    def apply(displacement, force):
        engine.communicate_ghosts(displacement)
        operator.apply(displacement, lame, shear, force)

    stresses, seconds, resumed = [], [0.0], time.process_time()

    def record(_, state):
        nonlocal resumed
        seconds.append(seconds[-1] + time.process_time() - resumed)
        engine.communicate_ghosts(state["x"])
        stresses.append(np.array(operator._cpp.average_stress(state["x"]._cpp, lame._cpp, shear._cpp, _STRAIN)))
        resumed = time.process_time()

    with contextlib.suppress(ConvergenceError):
        conjugate_gradients(
            comm, engine.real_space_collection, load, u, apply, green, rtol=1e-4, maxiter=70, callback=record
        )
    errors = np.abs(np.array(stresses) - stresses[-1]).max(axis=1) / stresses[-1][0]
    iterations = int(np.flatnonzero(errors > tolerance)[-1]) + 1
    return 6 * seconds[iterations + 1], 6 * iterations


def parosol_modulus(moduli, tolerance):
    """Of a cube of voxels with these moduli, along z between bonded platens; and the CPU seconds of ParOSol's process.

    They include its reading and writing of files, but not the Python around it.
    """
    import parosol_py

    strain, before = -0.001, os.times()
    with tempfile.TemporaryDirectory() as folder:
        result = parosol_py.solve(
            material=moduli, spacing=(1, 1, 1), array_order="xyz", strain=strain, tolerance=tolerance, work_dir=folder
        )
    after, force = os.times(), result.diagnostics["mechanics"]["reaction_force"]["z"]
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return abs(force / strain) / len(moduli) ** 2, seconds
