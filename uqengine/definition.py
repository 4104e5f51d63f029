"""The base of every input: immutable, validated when built, and the same in Python and in a study file."""

import difflib
import inspect
from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import Annotated, Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, GetCoreSchemaHandler, ValidationError
from pydantic_core import CoreSchema, core_schema

from uqengine.errors import InputError

Key = TypeVar("Key")
Value = TypeVar("Value")


class OnResume(Enum):
    """Annotates a study's setting that may differ from the store's. Any other must stay as it was."""

    MAY_CHANGE = auto()
    MAY_BE_ADDED = auto()
    MAY_GAIN_ENTRIES = auto()
    MAY_CHANGE_UNTIL_SAMPLED = auto()


Changeable = Annotated[Value, OnResume.MAY_CHANGE]


class FrozenDict(dict[Key, Value]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("this input is immutable; build a new one with replace()")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    choices = list(choices)
    # A longer name for the same thing, such as length_scale, can be nearer in its letters to another.
    parts = [part for part in str(word).lower().split("_") if part in choices]
    close = difflib.get_close_matches(str(word).lower(), choices, n=1)
    if parts and not (close and ("_" in close[0] or close[0] == str(word).replace("_", ""))):
        close = parts
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def one_or_several(kind: Any) -> BeforeValidator:
    """Annotates a tuple for which a single value may stand."""
    return BeforeValidator(
        lambda given: given if given is None or np.ndim(given) else (given,), json_schema_input_type=kind | list[kind]
    )


class _NestedError(InputError):
    """Remembers where in a nest of definitions it arose."""

    def __init__(self, reason: str, path: tuple[str | int, ...] = ()) -> None:
        where = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
        super().__init__(f"{where}: {reason}" if where else reason)
        self.reason, self.path = reason, path


def _first_problem(error: ValidationError, fields: Iterable[str]) -> _NestedError:
    # A misspelt key also leaves one missing, and the misspelling is the cause.
    problem = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    path, cause = (tuple(part for part in problem["loc"] if part != "[key]"), problem.get("ctx", {}).get("error"))
    if isinstance(cause, _NestedError):
        return _NestedError(cause.reason, (*path, *cause.path))
    if cause is not None:
        return _NestedError(str(cause), path)
    if problem["type"] == "extra_forbidden":
        return _NestedError(f"unknown key; {suggestion(path[-1], fields)}", path)
    if problem["type"] == "missing":
        return _NestedError("is missing", path)
    given = " ".join(repr(problem["input"]).split())
    return _NestedError(f"{problem['msg'].removeprefix('Input ')}, not {given:.60}", path)


class Definition(BaseModel):
    model_config: ClassVar[ConfigDict] = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        ser_json_inf_nan="strings",
        defer_build=True,
        use_attribute_docstrings=True,
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        """Lists the fields in the class's help, from the descriptions beside them."""
        # Pydantic keeps the local variables around a class. They would all travel to the workers with it.
        cls.__pydantic_parent_namespace__ = None
        arguments = [
            f"    {name}: {field.description}".replace("\n", "\n        ")
            for name, field in cls.model_fields.items()
            if field.description
        ]
        if cls.__doc__ and arguments:
            summary, heading, example = inspect.cleandoc(cls.__doc__).partition("\n\nExample:")
            cls.__doc__ = "\n".join([summary, "", "Args:", *arguments]) + heading + example

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name, value in values.items():  # Pydantic would take true for 1.
            if isinstance(value, bool) and name in fields and fields[name].annotation in (int, float):
                raise _NestedError(f"should be a number, not {value}", (name,))
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _first_problem(error, (name for name in fields if name != "kind")) from None

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with these fields changed. The copy is validated like a new object."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)


class OneOf:
    """Annotates a field that takes an instance of `base`, or a table whose `kind` names one of `classes`."""

    def __init__(self, base: Any, *classes: type[Definition], usual: str = "") -> None:
        self.base, self.usual = base, usual
        self.kinds = {known.model_fields["kind"].default: known for known in classes}

    def _build(self, value: Any) -> Any:
        if isinstance(value, self.base):
            return value
        if not isinstance(value, Mapping):
            raise InputError(f"should be one of {', '.join(self.kinds)}, not {type(value).__name__}")
        kind = str(value.get("kind", self.usual)).strip().lower()
        if kind not in self.kinds:
            reason = f"{value['kind']!r} is unknown" if kind else "is missing"
            raise _NestedError(f"{reason}; {suggestion(kind, self.kinds)}", ("kind",))
        return self.kinds[kind](**{**value, "kind": kind})

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(
            self._build,
            json_schema_input_schema=core_schema.union_schema([*map(handler.generate_schema, self.kinds.values())]),
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda value, info: value.model_dump(mode=info.mode, exclude_defaults=info.exclude_defaults),
                info_arg=True,
            ),
        )
