"""The solver's update of its nodal fields, in one pass. Items are blocks of WIDTH numbers."""

from uqkernels.arrays import Array
from uqkernels.cpu.jit import kernel
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.simd import load_some, store_some


@kernel
def advance(
    start: int,
    stop: int,
    _: Array,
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
    for at in range(start * WIDTH, stop * WIDTH, WIDTH):
        count = min(u.size - at, WIDTH)
        old, z = load_some(direction, at, count), load_some(gradient, at, count)
        z = (1.0 - blend) * z + blend * load_some(trial_gradient, at, count)
        new = momentum * old - z
        store_some(gradient, at, count, z)
        store_some(direction, at, count, new)
        store_some(u, at, count, load_some(u, at, count) + (shift * old + step * new))
