"""The arrays of the explicit solver, which are the same on both devices. `cuda/explicit/layout.cuh` repeats them.

Elements, nodes and facets are lists, padded to whole blocks. A *blocked* array is [block, quantity, lane], and a
*record* array is [item, 4]. The unit of time is the step, so a velocity is also a displacement increment.
Corner 4i + 2j + k of an element is the node (i, j, k) of its voxel.
"""

BLOCK = 16

# An element's constants, blocked. The volume is that of the solid in it, and DUCTILITY is the inverse fracture strain.
VOLUME, LAME, SHEAR, BENDING, STRENGTH, DUCTILITY = range(6)
ELEMENT_CONSTANTS = 6

# An element's state, blocked: a quaternion, four hourglass stress vectors, the damage, the work of the stress and of
# the hourglass stresses since they were last read, and then the state of the material law.
ROTATION, HOURGLASS, DAMAGE, STRESS_WORK, HOURGLASS_WORK, LAW = 0, 4, 16, 17, 18, 19

BROKEN = 2.0
"""An element starts to lose its stress at a damage of 1, and has none left at this damage."""

# A node's state, blocked: its initial distances from the platens, whether it is bonded to one, its mass, its
# low-pass filtered velocity and its kinetic energy. The rest are sums since they were last read.
BELOW_TOP, ABOVE_BOTTOM, BONDED, MASS, DRIFT, KINETIC = 0, 1, 2, 3, 4, 7
PLATEN_FORCE, PLATEN_WORK, PLATEN_LOSS, DAMPING_LOSS = 8, 9, 10, 11
NODE_STATE = 12

# A facet in the undeformed image, [facet, quantity]: its centre, its two edges and its penalty stiffness.
ORIGIN, FIRST_EDGE, SECOND_EDGE, PENALTY = 0, 3, 6, 9
FACET_CONSTANTS = 10

# A facet's present frame, [quantity, facet, 4]. The duals of its edges give a point's coordinates in its plane. The
# fourth number is its area beside the centre, and its penalty stiffness beside the normal.
CENTRE, NORMAL, FIRST_DUAL, SECOND_DUAL, VELOCITY = range(5)
FRAME = 5

FACETS_AT_NODE = 12
