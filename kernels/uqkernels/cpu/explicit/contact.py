"""Self-contact between the facets of the surface, by penalty, with Coulomb friction.

Two facets that face each other press along their common normal, over the area in which they overlap. The formula is
symmetric, so each facet sums its own force from its list of `partners`, and nothing is scattered. The `history` is
[facet, quantity, partner]: a pair's elastic slip, and then its elastic penetration.
"""

import numpy as np

from uqkernels.arrays import Array
from uqkernels.cpu.explicit.algebra import Vector, add, dot, larger, scale, smaller, subtract
from uqkernels.cpu.explicit.facets import common_normal, deepest, gathered, nearest_copy, put_record, vector_at
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.simd import fabs, first_lanes, lane_sum, load_some, sqrt, store_some, where, zeros_for
from uqkernels.explicit import BLOCK, CENTRE, FACETS_AT_NODE, FIRST_DUAL, NORMAL, SECOND_DUAL, VELOCITY

_ZERO, _QUARTER = np.float32(0), np.float32(0.25)
_MASS_PER_SPRING = 0.55
"""Two masses on a spring are stable in a step of 1 if each is half its stiffness."""


@inline
def _cover(first_dual: Vector, second_dual: Vector, offset: Vector) -> Lanes:
    """The share of a facet that a copy of it covers at this offset."""
    return larger(1.0 - fabs(dot(offset, first_dual)), 0.0) * larger(1.0 - fabs(dot(offset, second_dual)), 0.0)


@inline
def _meeting(
    frames: Array, a: int, partners: Array, at: int, periods: Array, voxel: float
) -> tuple[Vector, Lanes, Lanes]:
    """The common normals with a's partners, how deep they are, and the springs' stiffness if they touch."""
    centres, normals = gathered(frames, CENTRE, partners, at), gathered(frames, NORMAL, partners, at)
    own_normal, own_area = vector_at(frames[NORMAL], a, 0), frames[CENTRE, a, 3]
    apart = nearest_copy(subtract(centres[:3], vector_at(frames[CENTRE], a, 0)), periods)
    normal = common_normal(own_normal, normals[:3])
    depth = -1.0 * dot(apart, normal)
    offset = add(apart, scale(normal, depth))
    own = _cover(vector_at(frames[FIRST_DUAL], a, 0), vector_at(frames[SECOND_DUAL], a, 0), offset)
    firsts, seconds = gathered(frames, FIRST_DUAL, partners, at)[:3], gathered(frames, SECOND_DUAL, partners, at)[:3]
    overlap = 0.5 * (own_area * _cover(firsts, seconds, offset) + centres[3] * own)
    facing = smaller(-2.0 * dot(normals[:3], own_normal) - 0.5, 1.0)
    touches = (depth > 0.0) & (depth < deepest(own_area, centres[3], voxel)) & (facing > 0.0)
    return normal, depth, where(touches, overlap * facing * smaller(normals[3], frames[NORMAL, a, 3]), 0.0)


@kernel
def facet_forces(
    start: int,
    stop: int,
    _scratch: Array,
    loads: Array,
    work: Array,
    found: Array,
    partners: Array,
    history: Array,
    width: int,
    frames: Array,
    periods: Array,
    voxel: float,
    friction: float,
) -> None:
    """`loads` gets each facet's force, and the mass that keeps its springs stable. `work` sums what they absorb.

    The penetration is integrated from the closing speed. So a facet that slides in from the side, already behind
    its partner, starts without force and adds no energy.
    """
    zero = zeros_for(loads)
    for a in range(start * BLOCK, stop * BLOCK):
        if not found[a]:
            continue
        force, springs, velocity = (zero, zero, zero), zero, vector_at(frames[VELOCITY], a, 0)
        for first in range(0, found[a], WIDTH):
            normal, depth, stiffness = _meeting(frames, a, partners, a * width + first, periods, voxel)
            stiffness = where(first_lanes(found[a] - first), stiffness, 0.0)
            closing = subtract(velocity, gathered(frames, VELOCITY, partners, a * width + first)[:3])
            at, room = 4 * a * width + first, width - first
            pressed = smaller(larger(load_some(history, at + 3 * width, room) + dot(closing, normal), 0.0), depth)
            pressed = where(stiffness > 0.0, pressed, 0.0)
            slip = (
                closing[0] + load_some(history, at, room),
                closing[1] + load_some(history, at + width, room),
                closing[2] + load_some(history, at + 2 * width, room),
            )
            slip = subtract(slip, scale(normal, dot(slip, normal)))
            slip = scale(slip, smaller(friction * pressed / sqrt(dot(slip, slip) + 1e-24), 1.0))
            for axis in range(3):
                store_some(history, at + axis * width, room, slip[axis])
            store_some(history, at + 3 * width, room, pressed)
            force, springs = subtract(force, scale(add(scale(normal, pressed), slip), stiffness)), springs + stiffness
        total = lane_sum(force[0]), lane_sum(force[1]), lane_sum(force[2])
        work[a] -= 0.5 * dot(add(vector_at(loads, a, 0), total), velocity)
        put_record(loads, a, total, lane_sum(_MASS_PER_SPRING * springs))


@kernel
def gather_contact(
    start: int, stop: int, _scratch: Array, contact: Array, loads: Array, touching: Array, count: int, facets: Array
) -> None:
    """Each of the `count` nodes in `touching` takes a quarter of the loads of its `facets`, whose list ends at −1."""
    for index in range(start * BLOCK, min(stop * BLOCK, count)):
        node, force, mass = np.uint64(touching[index]), (_ZERO, _ZERO, _ZERO), _ZERO
        for slot in range(FACETS_AT_NODE):
            facet = facets[node, slot]
            if facet < 0:
                break
            force, mass = add(force, vector_at(loads, facet, 0)), mass + loads[np.uint64(facet), 3]
        put_record(contact, node, scale(force, _QUARTER), _QUARTER * mass)
