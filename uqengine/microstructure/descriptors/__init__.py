"""What `describe` reports of an image, and what a calibration matches. A new descriptor gets a line here."""

from uqengine.microstructure.descriptors.base import Descriptor
from uqengine.microstructure.descriptors.moments import InterfaceMoments, PhaseMoments

DESCRIPTORS: list[Descriptor] = [
    PhaseMoments(),
    InterfaceMoments(),
]
