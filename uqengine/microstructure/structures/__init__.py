"""The as-designed shapes. A new one is a file here, and a name in `STRUCTURES`."""

from uqengine.microstructure.structures.cracks import Cracks
from uqengine.microstructure.structures.gyroid import Gyroid
from uqengine.microstructure.structures.lattices import BCC, FCC, Diamond, Kelvin, Octet, Struts
from uqengine.microstructure.structures.particles import Particles
from uqengine.microstructure.structures.surface import Surface
from uqengine.microstructure.structures.tpms import TPMS
from uqengine.microstructure.structures.uniform import Uniform
from uqengine.microstructure.structures.voxels import Voxels

STRUCTURES = (Octet, Uniform, Particles, Cracks, Gyroid, Struts, BCC, FCC, Kelvin, Diamond, Voxels, Surface, TPMS)
