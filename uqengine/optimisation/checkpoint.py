"""The way that an optimisation has come, and all that resuming it needs."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from uqengine.optimisation.lbfgs import Iterate
from uqengine.variables import described


@dataclass(frozen=True)
class Checkpoint:
    last: Iterate
    rows: tuple[dict[str, float], ...] = ()
    notes: dict[str, Any] = field(default_factory=dict)
    """What else the problem keeps, as plain numbers and lists."""
    finished: bool = False

    def after(self, iterate: Iterate, parameters: Mapping[str, float]) -> "Checkpoint":
        seen = {name: getattr(iterate, name) for name in ("loss", "increment", "gradient_norm", "batch_size")}
        return replace(self, last=iterate, rows=(*self.rows, seen | dict(parameters)))

    def history(self) -> xr.Dataset:
        columns = {name: ("iteration", [row[name] for row in self.rows]) for name in (self.rows or [{}])[0]}
        return described(xr.Dataset(columns, {"iteration": np.arange(1, len(self.rows) + 1)}))

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"last": vars(self.last)}, default=np.ndarray.tolist)

    @classmethod
    def from_json(cls, text: str) -> "Checkpoint":
        fields = json.loads(text)
        return cls(**fields | {"last": Iterate.restored(fields["last"]), "rows": tuple(fields["rows"])})
