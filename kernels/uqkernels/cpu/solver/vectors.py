"""The solver's update of its nodal fields, in one pass. Items are planes, and `elements` describes the fields."""

from uqkernels.arrays import Array
from uqkernels.cpu.jit import kernel
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.simd import load, load_some, prefetch, store
from uqkernels.cpu.solver.blocks import NODAL, slot_of


@kernel
def advance(
    start: int,
    stop: int,
    _: Array,
    slots: Array,
    u: Array,
    direction: Array,
    gradient: Array,
    trial_gradient: Array,
    blend: float,
    shift: float,
    momentum: float,
    step: float,
) -> None:
    """One update of conjugate gradients: see `Mesh.advance`."""
    (nx, ny, blocks), (pitch, nz) = slots.shape, trial_gradient.shape[2:]
    for i in range(start, stop):
        for j in range(ny):
            for block in range(blocks):
                slot = slot_of(slots, i, j, block)
                if not slot:
                    continue
                for c in range(3):
                    at, in_box = slot * NODAL + c * WIDTH, ((c * nx + i) * pitch + j) * nz + block * WIDTH
                    prefetch(trial_gradient, in_box + 2 * nz)
                    old, trial = load(direction, at), load_some(trial_gradient, in_box, nz - block * WIDTH)
                    z = (1.0 - blend) * load(gradient, at) + blend * trial
                    new = momentum * old - z
                    store(gradient, at, z)
                    store(direction, at, new)
                    store(u, at, load(u, at) + (shift * old + step * new))
