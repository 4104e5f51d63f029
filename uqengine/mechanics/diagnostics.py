"""Why a solve that converged may still mislead. A study gives the same reasons in the same words."""

from uqengine.mechanics.problem.body import Body
from uqengine.mechanics.problem.loads import MOST_STRAIN, History, Load, load_path
from uqengine.mechanics.solver.results import PathResponse, Response
from uqengine.mechanics.voigt import COMPONENTS

MOST_VOID_SHARE = 0.01
LEAST_MEMBER_WIDTH = 6.0
"""In voxels. Binary struts this thick are about 15 % too soft, and thinner ones come apart."""


def stand_in_warning(share: float) -> str:
    alone = ", so the solid has almost no load path of its own" if share > 0.9 else ""
    return (
        f"a very soft material carries about {min(100 * share, 100):.3g} % of the load{alone}; "
        'if it represents empty space, use Void() in its place (kind = "void" in a study file)'
    )


def thin_warning(width: float) -> str:
    return (
        f"the members are thin, like struts of {width:.1f} voxels or walls of {width / 2:.1f}, and a binary image of "
        "them can be far too soft; use finer voxels, or partial_volume with grey values, with binning or with a model"
    )


def image_warnings(body: Body) -> list[str]:
    width = body.binary_member_width
    return [thin_warning(width)] if width < LEAST_MEMBER_WIDTH else []


def load_warnings(load: Load) -> list[str]:
    """What the load alone tells, whatever it is applied to."""
    path, found = load_path(load, 3), []
    if strain := path.excessive_strain:
        found.append(
            f"load {load.label} prescribes a strain of {100 * strain:.3g} %, but the theory of small strains ends at "
            f"{100 * MOST_STRAIN:g} % at the latest, because it ignores buckling, contact and changes of shape; use "
            "less strain, or simulate the test with crush"
        )
    if isinstance(load, History):
        driven = [name for name in COMPONENTS if name in load.strain or any(load.stress.get(name, ()))]
        if len(driven) > 1:
            followed = COMPONENTS[path.strain_gauge.argmax()]
            found.append(
                f"load {load.label} prescribes {', '.join(driven)} together, so it has no Young's modulus: its "
                f"young_modulus is the elastic slope of stress {followed} over strain {followed} as the load starts, "
                "and its yield_strength is offset from that slope; use Uniaxial to get the material's own values"
            )
    return found


def solve_warnings(result: Response) -> list[str]:
    found = []
    if not result.has_load_path:
        where = "for this load" if isinstance(result, PathResponse) else "in some direction"
        remedy = "check the threshold and the crop"
        if not result.has_platens:
            remedy += ", and put a specimen in air between platens"
        found.append(
            f"the solid has no load path {where}, or only one through hinges, so its stiffness there is zero; {remedy}"
        )
    if result.void_share > MOST_VOID_SHARE:
        found.append(stand_in_warning(result.void_share))
    if isinstance(result, PathResponse) and result.specimen:
        found += result.specimen.warnings
    return found
