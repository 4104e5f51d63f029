"""Corotational one-point hexahedra at finite strain, with hourglass control and ductile damage.

The law sees the rate of deformation in a frame that turns with the material's spin, and returns the Kirchhoff stress
in that frame. That is the Jaumann rate, for the back stress too. docs/guides/crush.md gives the equations.
"""

from typing import TypeAlias

from uqkernels.arrays import Array
from uqkernels.cpu.explicit.algebra import (
    Matrix,
    Vector,
    add,
    add_to,
    apply,
    apply_to_each,
    cross,
    dot,
    fetch,
    larger,
    load_vector,
    multiply,
    place,
    scale,
    smaller,
    store_vector,
    subtract,
    transpose,
)
from uqkernels.cpu.explicit.records import gather_rows, store_records, transposed
from uqkernels.cpu.jit import inline, kernel
from uqkernels.cpu.lanes import WIDTH, Lanes
from uqkernels.cpu.law import Tensor, load_tensor, plus, update_stress
from uqkernels.cpu.simd import bits, fabs, load, sqrt, store, where, zeros_for
from uqkernels.explicit import (
    BENDING,
    BLOCK,
    BROKEN,
    DAMAGE,
    DUCTILITY,
    ELEMENT_CONSTANTS,
    HOURGLASS,
    HOURGLASS_WORK,
    LAME,
    LAW,
    ROTATION,
    SHEAR,
    STRENGTH,
    STRESS_WORK,
    VOLUME,
)
from uqkernels.law import PLASTIC_STRAIN

Modes: TypeAlias = tuple[Vector, Vector, Vector, Vector]
"""The hourglass modes yz, xz, xy and xyz."""

_THINNEST = 1 / 12
"""An element that is flattened further, in voxels, keeps the gradient operator of this thickness."""
_MASS_MARGIN = 1.1
_RELAXATION = 12.0
"""How much faster than the stress deviator the hourglass stresses relax in plastic flow."""
_FADING = 0.02
"""The share of its stress that a broken element loses in a step."""


@inline
def _corner(field: Array, corners: Array, at: int, corner: int) -> Vector:
    x, y, z, _ = transposed(gather_rows(field, corners, at + corner * BLOCK))
    return x, y, z


@inline
def _face(field: Array, corners: Array, at: int, first: int) -> Modes:
    """Over four corners: their sum, and their sums with the signs of y, of z and of yz."""
    a, b = _corner(field, corners, at, first), _corner(field, corners, at, first + 1)
    low, low_step = add(b, a), subtract(b, a)
    a, b = _corner(field, corners, at, first + 2), _corner(field, corners, at, first + 3)
    high, high_step = add(b, a), subtract(b, a)
    return add(high, low), subtract(high, low), add(high_step, low_step), subtract(high_step, low_step)


@inline
def _modes(field: Array, corners: Array, at: int) -> tuple[Matrix, Modes]:
    """A nodal field's mean differences along the three edges, and its hourglass modes."""
    a, b = _face(field, corners, at, 0), _face(field, corners, at, 4)
    slopes = scale(subtract(b[0], a[0]), 0.25), scale(add(b[1], a[1]), 0.25), scale(add(b[2], a[2]), 0.25)
    return slopes, (add(b[3], a[3]), subtract(b[2], a[2]), subtract(b[1], a[1]), subtract(b[3], a[3]))


@inline
def _store_face(loads: Array, at: int, mean: Vector, y: Vector, z: Vector, yz: Vector, mass: Lanes) -> None:
    low, low_step, high, high_step = subtract(mean, y), subtract(z, yz), add(mean, y), add(z, yz)
    store_records(loads, at, subtract(low, low_step), mass)
    store_records(loads, at + BLOCK, add(low, low_step), mass)
    store_records(loads, at + 2 * BLOCK, subtract(high, high_step), mass)
    store_records(loads, at + 3 * BLOCK, add(high, high_step), mass)


@inline
def _store_corners(loads: Array, at: int, slopes: Matrix, modes: Modes, mass: Lanes) -> None:
    """The transpose of `_modes`, but for its factor of a quarter."""
    (x, y, z), (yz, xz, xy, xyz) = slopes, modes
    _store_face(loads, at, scale(x, -1.0), subtract(y, xy), subtract(z, xz), subtract(yz, xyz), mass)
    _store_face(loads, at + 4 * BLOCK, x, add(y, xy), add(z, xz), add(yz, xyz), mass)


@inline
def _dual_basis(slopes: Matrix, spacing: Vector) -> Matrix:
    """The gradients of the element's three coordinates. They stay bounded if it is flat or inverted."""
    a = slopes[0][0] + spacing[0], slopes[0][1], slopes[0][2]
    b = slopes[1][0], slopes[1][1] + spacing[1], slopes[1][2]
    c = slopes[2][0], slopes[2][1], slopes[2][2] + spacing[2]
    bc, ca, ab = cross(b, c), cross(c, a), cross(a, b)
    volume, least_squared = dot(a, bc), _THINNEST**2 * (dot(bc, bc) + dot(ca, ca) + dot(ab, ab)) + 1e-12
    if bits(volume * fabs(volume) < least_squared):
        volume = larger(volume, sqrt(least_squared))
    inverse = 1.0 / volume
    return scale(bc, inverse), scale(ca, inverse), scale(ab, inverse)


@inline
def _turn(state: Array, at: int, gradient: Matrix) -> Matrix:
    """Turns the element's quaternion by the spin, and returns its rotation matrix."""
    spin = gradient[2][1] - gradient[1][2], gradient[0][2] - gradient[2][0], gradient[1][0] - gradient[0][1]
    half, w, axis = scale(spin, 0.25), load(state, at), load_vector(state, at + BLOCK)
    w, axis = w - dot(half, axis), add(axis, add(scale(half, w), cross(half, axis)))
    shrink = 2.0 / (1.0 + w * w + dot(axis, axis))  # Its length is so close to 1 that no root is needed.
    w, (x, y, z) = w * shrink, scale(axis, shrink)
    store(state, at, w)
    store_vector(state, at + BLOCK, (x, y, z))
    x2, y2, z2 = x + x, y + y, z + z
    return (
        (1.0 - y * y2 - z * z2, x * y2 - w * z2, x * z2 + w * y2),
        (x * y2 + w * z2, 1.0 - x * x2 - z * z2, y * z2 - w * x2),
        (x * z2 - w * y2, y * z2 + w * x2, 1.0 - x * x2 - y * y2),
    )


@inline
def _rotated(rotation: Matrix, m: Matrix) -> Matrix:
    """R·m·Rᵀ, of a symmetric m."""
    a, b, c = apply_to_each(m, rotation)
    yz, xz, xy = dot(b, rotation[2]), dot(a, rotation[2]), dot(a, rotation[1])
    return (dot(a, rotation[0]), xy, xz), (xy, dot(b, rotation[1]), yz), (xz, yz, dot(c, rotation[2]))


@inline
def _strain_increment(g: Matrix, back: Matrix) -> Tensor:
    yz, xz, xy = 0.5 * (g[1][2] + g[2][1]), 0.5 * (g[0][2] + g[2][0]), 0.5 * (g[0][1] + g[1][0])
    d = _rotated(back, ((g[0][0], xy, xz), (xy, g[1][1], yz), (xz, yz, g[2][2])))
    return d[0][0], d[1][1], d[2][2], d[1][2] + d[1][2], d[0][2] + d[0][2], d[0][1] + d[0][1]


@inline
def _invariants(s: Tensor) -> tuple[Lanes, Lanes]:
    """The mean stress and the von Mises stress."""
    mean = (s[0] + s[1] + s[2]) * (1 / 3)
    normal = s[0] - mean, s[1] - mean, s[2] - mean
    return mean, sqrt(1.5 * dot(normal, normal) + 3.0 * dot(s[3:], s[3:]))


@inline
def _damage(state: Array, at: int, flow: Lanes, triaxiality: Lanes) -> Lanes:
    """`flow` is the plastic strain increment over the fracture strain. It counts in full under uniaxial tension."""
    damage, harm = load(state, at), larger(0.5 + 1.5 * triaxiality, 0.0) * flow
    damage = where(damage < 1.0, smaller(damage + harm, 1.0), smaller(damage + _FADING, BROKEN))
    store(state, at, damage)
    return damage


@inline
def _hourglass_rate(rate: Vector, shape: Vector, gradient: Matrix, back: Matrix, weights: Vector) -> Vector:
    """The bending strain of an outer fibre: the mode's rate, less what a linear velocity field gives it."""
    return multiply(apply(back, subtract(rate, apply(gradient, shape))), weights)


@inline
def _trial(state: Array, at: int, mode: int, rates: Modes, modulus: Lanes) -> Vector:
    return add(load_vector(state, at + 3 * mode * BLOCK), scale(rates[mode], modulus))


@inline
def _commit(state: Array, at: int, mode: int, rates: Modes, stress: Vector) -> Lanes:
    """Returns twice the work."""
    work = dot(add(load_vector(state, at + 3 * mode * BLOCK), stress), rates[mode])
    store_vector(state, at + 3 * mode * BLOCK, stress)
    return work


@inline
def _hourglass_stresses(
    state: Array, at: int, rates: Modes, modulus: Lanes, kept: Lanes, limit: Lanes
) -> tuple[Modes, Lanes]:
    """Elastic bending stresses, relaxed to the share `kept` and bounded by the plastic moment. Also their work."""
    a, b = _trial(state, at, 0, rates, modulus), _trial(state, at, 1, rates, modulus)
    c, d = _trial(state, at, 2, rates, modulus), _trial(state, at, 3, rates, modulus)
    kept = smaller(kept, limit / sqrt(dot(a, a) + dot(b, b) + dot(c, c) + dot(d, d) + 1e-30))
    a, b, c, d = scale(a, kept), scale(b, kept), scale(c, kept), scale(d, kept)
    work = _commit(state, at, 0, rates, a) + _commit(state, at, 1, rates, b)
    work += _commit(state, at, 2, rates, c) + _commit(state, at, 3, rates, d)
    return (a, b, c, d), work * (1 / 6)


@inline
def _less_moments(row: Vector, axis: int, forces: Modes, shapes: Modes) -> Vector:
    """A row of the stress, less the part that keeps the hourglass forces from working on a linear field."""
    row = subtract(subtract(row, scale(shapes[0], forces[0][axis])), scale(shapes[1], forces[1][axis]))
    return subtract(subtract(row, scale(shapes[2], forces[2][axis])), scale(shapes[3], forces[3][axis]))


@inline
def _stable_mass(dual: Matrix, shapes: Modes, lame: Lanes, shear: Lanes, bending: Lanes, stress: Lanes) -> Lanes:
    """The density at which a step of 1 is stable, from a bound on the element's highest frequency."""
    a, b, c = dual
    diagonal, off = (dot(a, a), dot(b, b), dot(c, c)), (dot(b, c), dot(a, c), dot(a, b))
    trace = diagonal[0] + diagonal[1] + diagonal[2]
    mean = trace * (1 / 3)
    spread = subtract(diagonal, (mean, mean, mean))
    greatest = mean + sqrt((2 / 3) * dot(spread, spread) + (4 / 3) * dot(off, off))
    warp = dot(shapes[0], shapes[0]) + dot(shapes[1], shapes[1]) + dot(shapes[2], shapes[2]) + dot(shapes[3], shapes[3])
    return _MASS_MARGIN * ((lame + (1 / 48) * bending * warp) * trace + 2.0 * (shear + stress) * greatest)


@kernel
def element_forces(
    start: int,
    stop: int,
    _scratch: Array,
    loads: Array,
    state: Array,
    displacement: Array,
    velocity: Array,
    corners: Array,
    constants: Array,
    phase: Array,
    materials: Array,
    _phases: int,
    _pieces: int,
    state_size: int,
    edges: Array,
) -> None:
    """Advances each element by a step. `loads` gets a record for each corner: the force on its node, and a mass."""
    one, spacing = zeros_for(state) + 1.0, (edges[0], edges[1], edges[2])
    weights = 0.25 * one / edges[0], 0.25 * one / edges[1], 0.25 * one / edges[2]
    for element in range(start * BLOCK, stop * BLOCK, WIDTH):
        at, own = place(element, LAW + state_size), place(element, ELEMENT_CONSTANTS)
        fetch(corners, place(element + 2 * BLOCK, 8), 8)
        fetch(constants, place(element + BLOCK, ELEMENT_CONSTANTS), ELEMENT_CONSTANTS)
        fetch(state, place(element + BLOCK, LAW + state_size), DAMAGE)
        slopes, shapes = _modes(displacement, corners, place(element, 8))
        dual = _dual_basis(slopes, spacing)
        slopes, rates = _modes(velocity, corners, place(element, 8))
        gradient = apply_to_each(transpose(dual), transpose(slopes))
        rotation = _turn(state, at + ROTATION * BLOCK, gradient)
        back = transpose(rotation)
        fetch(state, place(element + BLOCK, LAW + state_size) + DAMAGE * BLOCK, LAW + state_size - DAMAGE)
        rates = (
            _hourglass_rate(rates[0], shapes[0], gradient, back, weights),
            _hourglass_rate(rates[1], shapes[1], gradient, back, weights),
            _hourglass_rate(rates[2], shapes[2], gradient, back, weights),
            _hourglass_rate(rates[3], shapes[3], gradient, back, weights),
        )

        e, law = _strain_increment(gradient, back), at + LAW * BLOCK
        before, plastic = load_tensor(state, law, BLOCK, WIDTH), load(state, law + PLASTIC_STRAIN * BLOCK)
        s = update_stress(e, one, phase, element, materials, 0, state, state_size, law, BLOCK, WIDTH, True)
        flow, both = load(state, law + PLASTIC_STRAIN * BLOCK) - plastic, plus(before, s)
        mean, mises = _invariants(s)
        strength = larger(mises, load(constants, own + STRENGTH * BLOCK))

        fetch(loads, 4 * place(element + BLOCK, 8), 16)
        whole = volume = load(constants, own + VOLUME * BLOCK)
        ductility = load(constants, own + DUCTILITY * BLOCK)
        if bits(ductility > 0.0):
            damage = _damage(state, at + DAMAGE * BLOCK, flow * ductility, mean / (mises + 1e-20))
            whole, volume = where(damage < BROKEN, whole, 0.0), whole * smaller(BROKEN - damage, 1.0)
        add_to(state, at + STRESS_WORK * BLOCK, 0.5 * volume * (dot(both[:3], e[:3]) + dot(both[3:], e[3:])))

        shear, bending = load(constants, own + SHEAR * BLOCK), load(constants, own + BENDING * BLOCK)
        kept = strength / (strength + 3.0 * _RELAXATION * shear * flow)
        q, work = _hourglass_stresses(state, at + HOURGLASS * BLOCK, rates, bending, kept, 1.5 * strength)
        add_to(state, at + HOURGLASS_WORK * BLOCK, volume * work)

        fetch(loads, 4 * place(element + BLOCK, 8) + 16 * BLOCK, 16)
        # From here on, the signs are those of the forces on the nodes.
        levers = scale(weights, volume * (-1 / 3))
        forces = (
            apply(rotation, multiply(q[0], levers)),
            apply(rotation, multiply(q[1], levers)),
            apply(rotation, multiply(q[2], levers)),
            apply(rotation, multiply(q[3], levers)),
        )
        stress = _rotated(rotation, ((s[0], s[5], s[4]), (s[5], s[1], s[3]), (s[4], s[3], s[2])))
        stress = (
            scale(_less_moments(scale(stress[0], -1.0 * volume), 0, forces, shapes), 0.25),
            scale(_less_moments(scale(stress[1], -1.0 * volume), 1, forces, shapes), 0.25),
            scale(_less_moments(scale(stress[2], -1.0 * volume), 2, forces, shapes), 0.25),
        )
        density = _stable_mass(dual, shapes, load(constants, own + LAME * BLOCK), shear, bending, fabs(mean) + mises)
        _store_corners(loads, place(element, 8), apply_to_each(stress, dual), forces, 0.125 * whole * density)
