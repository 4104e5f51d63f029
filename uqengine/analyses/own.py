"""A user's own analysis: checking its declaration, and knowing it again when a store resumes."""

import inspect
import re
from collections.abc import Mapping

import numpy as np

from uqengine.analyses.base import Analysis
from uqengine.analyses.registry import BUILT_IN, declaration_of
from uqengine.errors import InputError
from uqengine.fingerprint import fingerprint
from uqengine.variables import SPACE, Output

_NOT_RESULTS = ("status", "failure", "device", "warnings", "converged")


def check_own(analysis: Analysis, has_loads: bool) -> None:
    name, outputs = getattr(analysis, "name", None), getattr(analysis, "outputs", None)
    whose = f"analyses: {type(analysis).__name__}"
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(f"{whose} needs a name of letters, digits and _, which starts with a letter")
    if any(f"{name}_" == declaration.prefix for declaration in BUILT_IN):
        raise InputError(f"{whose} has the name {name!r}, which a built-in analysis has too; rename it")
    if not isinstance(outputs, Mapping) or not outputs or not all(isinstance(row, Output) for row in outputs.values()):
        raise InputError(f'{whose} needs outputs, such as {{"porosity": uq.Output("porosity")}}')
    if analysis.per_load and not has_loads:
        raise InputError(f"{whose} is solved for each load, and the study has none")
    labels = analysis.coordinates()
    for dim, values in labels.items():
        if np.ndim(values) != 1 or not 0 < len(set(np.asarray(values).tolist())) == len(values):
            raise InputError(f"{whose}: the coordinates of {dim!r} should be a list of different labels")
    for key, row in declaration_of(analysis).outputs.items():
        if key in outputs and (not str(key).isidentifier() or key.startswith("_") or key.endswith(_NOT_RESULTS)):
            raise InputError(f"{whose}: {key!r} cannot be the name of a result")
        if unknown := [dim for dim in row.dims if dim != SPACE and dim not in labels]:
            raise InputError(f"{whose}: {key} has the dimension {unknown[0]!r}, so coordinates() must give its labels")


def code_mark(analysis: Analysis) -> str:
    """Of what it computes: its methods, its outputs and its coordinates."""
    classes = [own for own in type(analysis).__mro__ if issubclass(own, Analysis) and own is not Analysis]
    members = [item for own in classes for item in sorted(vars(own).items()) if item[0] != "memory"]
    methods = [
        member for name, member in members if inspect.isfunction(member) and not name.startswith(("__", "model_"))
    ]
    shapes = {name: list(row.dims) for name, row in analysis.outputs.items()}
    return fingerprint([methods, shapes, analysis.per_load])
