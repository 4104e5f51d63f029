"""Breaks each CUDA kernel in turn, and checks that the tests notice: python tests/cuda_path/mutations.py"""

import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from cuda_path.stand_in.kernels import kernel_names
from uqkernels.cuda import program

SOLVER = "mechanics/test_oracle.py::test_uniaxial_stress_along_an_oblique_direction"
GRADIENTS, SHAPES = "calibration/test_gradients.py", "microstructure/test_structures.py"
FACES = "mechanics/test_boundaries.py::test_the_stiffness_is_that_of_the_mirrored_image"
BLOCK = "analyses/test_crush.py::test_a_frictionless_block_follows_the_flow_curve"
CONTACT = "analyses/test_crush.py::test_both_devices_crush_a_cell_alike"
GAP = "analyses/test_crush.py::test_two_blocks_meet_across_a_gap_and_then_act_as_one"
CONDUCTION = "analyses/test_conduction.py"
FAULTS = {
    "finish_sums": ("warp < warps;", "warp < warps / 2;", SOLVER),
    "matern_spectrum": ("m.amplitude * m.white.y}", "-m.amplitude * m.white.y}", "microstructure/test_noise.py"),
    "matern_adjoint": ("by_q * ky * kz", "by_q * ky * ky", GRADIENTS),
    "sharp_step": ("fold(noise[v.at], folded) >= 0", "noise[v.at] >= 0", "microstructure/test_noise.py"),
    "partial_step": ("- beyond_faces + beyond_edges", "+ beyond_edges", "mechanics/test_partial_volumes.py"),
    "smooth_step": ("exp(-u)", "exp(-2 * u)", GRADIENTS),
    "step_adjoint": ("by_mix[1] += slope", "by_mix[1] -= slope", GRADIENTS),
    "voxel_depth": ("mean += (low + high) / 24", "mean += (low + low) / 24", GRADIENTS),
    "voxel_depth_adjoint": ("/ 24 - along[high]", "/ 24 + along[high]", GRADIENTS),
    "printed_level": ("(mix[3] + mix[4] * bump) +", "mix[3] +", GRADIENTS),
    "printed_level_adjoint": ("own[0], own[1]}", "own[1], own[0]}", GRADIENTS),
    "displace": ("s.z.weights[c] * level[((wide)", "s.z.weights[b] * level[((wide)", GRADIENTS),
    "displace_adjoint": ("w * gradient.y", "w * gradient.x", GRADIENTS),
    "sparse_product": ("at < starts[v.at + 1];", "at < starts[v.at + 1] - 1;", "calibration/test_printed.py"),
    "interface_field": (
        "sqrt(dot(gradient, gradient))",
        "dot(gradient, gradient)",
        "microstructure/test_descriptors.py",
    ),
    "interface_adjoint": ("z ? w.z : -w.z", "w.z", GRADIENTS),
    "power_misfit": ("2 * v.k < nz ? 2.0", "2 * v.k <= nz ? 2.0", GRADIENTS),
    "segment_distance": ("real(0)), real(1))", "real(0)), real(2))", SHAPES),
    "particle_distance": ("which = real(row)", "which = 0", GRADIENTS),
    "voronoi_distance": ("second = first, b = a,", "second = first,", SHAPES),
    "trial_stress": ("s.v[q], work += s.v[q] * e.v[q]", "s.v[q], work += s.v[q] * e.v[q % 3]", SOLVER),
    "commit_state": ("state_size, size, true)", "state_size, size, false)", SOLVER),
    "point_stress": ("state_size, size, commit)", "state_size, size, true)", "mechanics/test_law.py"),
    "nodal_forces": ("{xz, yz, s[2 * size]}", "{yz, xz, s[2 * size]}", SOLVER),
    "green_operator": ("cosines.x * sines.y * cosines.z", "sines.x * sines.y * cosines.z", SOLVER),
    "mark_solid": ("marks |= 1 << corner", "marks |= 1 << corner / 2", SOLVER),
    "pad_lines": ("axis, c), field[c * size + v.at])", "axis, c), field[v.at])", FACES),
    "turn_lines": ("mixes, following, c)", "mixes, following, 0)", FACES),
    "pick_waves": ("field[c * size + v.at] = wave_from", "field[c * size + v.at] = -wave_from", FACES),
    "wave_operator": ("weights.x * weights.y", "weights.x * weights.x", "mechanics/test_boundaries.py"),
    "advance": ("next = momentum * old - z", "next = momentum * old + z", SOLVER),
    "voxel_fluxes": ("k * g.y - m.y * dot(m, g)", "k * g.y", CONDUCTION),
    "nodal_sources": ("if (is_on_plane(v, held)) source = 0;", "", CONDUCTION),
    "scalar_green": ("{gain * s.x, gain * s.y}", "{gain * s.x, -gain * s.y}", CONDUCTION),
    "advance_potential": ("if (is_on_plane(v, held)) return;", "", CONDUCTION),
    "element_forces": ("d.y.z + d.z.y, d.x.z + d.z.x", "d.y.z + d.z.y, d.x.z", CONTACT),
    "move_nodes": ("+= force / 2", "+= force", BLOCK),
    "facet_frames": ("1 / area * cross(second, normal)", "2 / area * cross(normal, normal)", CONTACT),
    "facet_cells": ("row * counts[2] + cell_along(centre.z, 2, bins, counts, periods)", "row * counts[2]", GAP),
    "find_partners": ("m.facing > real(0.05)", "m.facing > real(0.95)", CONTACT),
    "facet_forces": ("(pressed * m.normal + slip)", "(pressed * m.normal)", CONTACT),
    "gather_contact": ("real(0.25) * total.v", "real(0.025) * total.v", CONTACT),
}

RUN = """import sys, pytest
from uqkernels.cuda import program
broken = program.source().replace(sys.argv[1], sys.argv[2])
program.source = lambda: broken
sys.exit(pytest.main(["-xq", "-k", "stand-in", sys.argv[3]]))"""

if __name__ == "__main__":
    assert set(FAULTS) == set(kernel_names(program.source()))
    missed = 0
    for kernel, (right, wrong, tests) in FAULTS.items():
        assert program.source().count(right) == 1, kernel
        outcome = subprocess.run(
            [sys.executable, "-c", RUN, right, wrong, Path(__file__).parents[1] / tests], capture_output=True
        )
        print(f"{kernel}: {'caught' if outcome.returncode == 1 else 'MISSED'}", flush=True)
        missed += outcome.returncode != 1
    sys.exit(missed)
