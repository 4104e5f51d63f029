"""The central-difference step of the nodes, between two rigid platens that close along z."""

from uqkernels.arrays import Array
from uqkernels.cpu.explicit.algebra import (
    add,
    add_to,
    dot,
    fetch,
    larger,
    load_vector,
    place,
    scale,
    store_vector,
    subtract,
)
from uqkernels.cpu.explicit.records import gather_rows, load_rows, store_records, transposed
from uqkernels.cpu.jit import kernel
from uqkernels.cpu.lanes import WIDTH
from uqkernels.cpu.simd import bits, load, prefetch, sqrt, store, where, zeros_for
from uqkernels.explicit import (
    ABOVE_BOTTOM,
    BELOW_TOP,
    BLOCK,
    BONDED,
    DAMPING_LOSS,
    DRIFT,
    KINETIC,
    MASS,
    NODE_STATE,
    PLATEN_FORCE,
    PLATEN_LOSS,
    PLATEN_WORK,
)


@kernel
def move_nodes(
    start: int,
    stop: int,
    _scratch: Array,
    displacement: Array,
    velocity: Array,
    state: Array,
    loads: Array,
    sources: Array,
    source_count: int,
    contact: Array,
    friction: float,
    damping: float,
    travel: float,
    speed: float,
) -> None:
    """Each platen moves by `speed`, and has then moved by `travel`. `sources` names each node's records in `loads`.

    The damping acts only on the difference between a node's velocity and its recent mean, so steady flow has no drag.
    """
    zero = zeros_for(state)
    for node in range(start * BLOCK, stop * BLOCK, WIDTH):
        at, rows = place(node, NODE_STATE), load_rows(contact, node)
        later = min(node // BLOCK + 4, len(sources) - 1)
        fetch(sources, place(node + 8 * BLOCK, source_count), source_count)
        fetch(state, place(node + 2 * BLOCK, NODE_STATE), NODE_STATE)
        for source in range(source_count):
            for lane in range(0, WIDTH, 4):
                prefetch(loads, 4 * sources[later, source, node % BLOCK + lane])
            more = gather_rows(loads, sources, place(node, source_count) + source * BLOCK)
            rows = rows[0] + more[0], rows[1] + more[1], rows[2] + more[2], rows[3] + more[3]
        load_on_node = transposed(rows)
        u, old = transposed(load_rows(displacement, node))[:3], transposed(load_rows(velocity, node))[:3]

        # A mass only grows, because one that followed the vibrations could feed them. Without elements it is zero.
        is_live, old_mass = load_on_node[3] > 0.0, load(state, at + MASS * BLOCK)
        mass = where(is_live, larger(load_on_node[3], old_mass), 0.0)
        drift = load_vector(state, at + DRIFT * BLOCK)
        drag = scale(subtract(old, drift), damping)
        store_vector(state, at + DRIFT * BLOCK, add(drift, scale(drag, 2.0)))
        free = add(subtract(old, drag), scale(load_on_node[:3], 1.0 / larger(mass, 1e-30)))
        new = free = scale(free, where(is_live, 1.0, zero))

        below_top, above_bottom = load(state, at + BELOW_TOP * BLOCK), load(state, at + ABOVE_BOTTOM * BLOCK)
        down, up = free[2] - (below_top - travel - u[2]), (travel - above_bottom - u[2]) - free[2]
        is_bonded = load(state, at + BONDED * BLOCK) > 0.0
        if bits(larger(down, up) > 0.0) or bits(is_bonded):
            down = where(is_bonded & (below_top == 0.0), down, larger(down, 0.0))
            up = where(is_bonded & (above_bottom == 0.0), up, larger(up, 0.0))
            sliding = sqrt(free[0] * free[0] + free[1] * free[1]) + 1e-30
            kept = where(is_bonded, 0.0, larger(1.0 - friction * (down + up) / sliding, 0.0))
            new = free[0] * kept, free[1] * kept, free[2] + up - down
            force = mass * (down + up)
            add_to(state, at + PLATEN_FORCE * BLOCK, 0.5 * force)
            add_to(state, at + PLATEN_WORK * BLOCK, speed * force)
            received = 0.5 * mass * dot(subtract(new, free), add(old, new))
            add_to(state, at + PLATEN_LOSS * BLOCK, speed * force - received)

        added = (mass - old_mass) * dot(old, old)
        add_to(state, at + DAMPING_LOSS * BLOCK, 0.5 * (mass * dot(drag, add(old, new)) - added))
        store(state, at + MASS * BLOCK, mass)
        store(state, at + KINETIC * BLOCK, 0.5 * mass * dot(new, new))
        store_records(velocity, node, new, zero)
        store_records(displacement, node, add(u, new), zero)
