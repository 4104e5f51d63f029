"""Writes reference/api.md and study.schema.json from the code's own help: make reference"""

import inspect
import json
import re
import textwrap
from pathlib import Path

import uqengine as uq
from uqengine.design.goals import Design
from uqengine.studies.lab_tests.tables import SpecimenTest
from uqengine.studies.settings import Multifidelity, Precision, Reporting, Resolution
from uqengine.studies.study_file import json_schema

FOLDER = Path(__file__).parent
TOPICS = {
    "scans": "Scans",
    "alignment": "Alignment",
    "microstructure": "Models",
    "mechanics": "Materials, loads and the solver",
    "analyses": "Analyses",
    "experiments": "Lab tests",
    "calibration": "Calibration",
    "design": "Design",
    "studies": "Studies",
    "store": "Stores",
    "statistics": "Statistics",
    "report": "Reports and plots",
    "errors": "Errors and warnings",
}
LISTED_UNDER = {"variables": "analyses", "export": "store"}
TABLES = {
    "design": Design,
    "multifidelity": Multifidelity,
    "precision": Precision,
    "report": Reporting,
    "resolution": Resolution,
    "tests": SpecimenTest,
}
INTRODUCTION = """# Reference

Every public name, as `help()` describes it; `make reference` writes this page. The examples assume `import numpy as np`
and `import uqengine as uq`. Their `study`, `results` and `"rock.zarr"` are those of the example under [run](#run).

Classes take their fields by name, check them, and cannot be changed: `.replace(name=value)` gives a changed copy.
"""


def call_of(name, thing):
    """Without annotations, whose text depends on the versions of libraries."""
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        return f"{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}"
    fields = {key: field for key, field in getattr(thing, "model_fields", {}).items() if key != "kind"}
    if not hasattr(thing, "model_fields"):
        return name
    required = [key for key, field in fields.items() if field.is_required()]
    optional = [
        f"{key}={'...' if field.default_factory else repr(field.default)}"
        for key, field in fields.items()
        if key not in required
    ]
    return f"{name}({', '.join(required + optional)})"


def as_markdown(help_text):
    summary, *sections = re.split(r"\n\n(Args|Attributes|Returns|Example):\n", help_text)
    parts = [summary]
    for heading, body in zip(sections[::2], map(textwrap.dedent, sections[1::2]), strict=True):
        if heading == "Example":
            parts.append(f"```pycon\n{body}\n```")
        elif heading == "Returns":
            parts.append(f"**Returns** {body[0].lower()}{body[1:]}")
        else:
            parts.append(re.sub(r"^(\w+):", r"- `\1`:", body, flags=re.MULTILINE))
    return "\n\n".join(parts)


def members_of(thing):
    """A class's own public methods and properties."""
    owners = [owner for owner in getattr(thing, "__mro__", ()) if owner.__module__.startswith("uqengine")]
    names = {
        name
        for owner in owners
        for name, member in vars(owner).items()
        if callable(member) or isinstance(member, property)
    }
    return {name: getattr(thing, name) for name in sorted(names) if not name.startswith(("_", "model_"))}


def entry(name, thing):
    call = "\n".join(textwrap.wrap(call_of(f"uq.{name}", thing), 110, subsequent_indent="    "))
    members = [
        f"- `.{key}{'' if isinstance(member, property) else '()'}`: {inspect.getdoc(member).splitlines()[0]}"
        for key, member in members_of(thing).items()
        if key != "replace"
    ]
    parts = [f"### {name}", f"```text\n{call}\n```", as_markdown(inspect.getdoc(thing)), "\n".join(members)]
    return "\n\n".join(filter(None, parts))


def reference():
    parts, public = [INTRODUCTION.rstrip()], {name: getattr(uq, name) for name in sorted(uq.__all__)}
    by_topic = {topic: [] for topic in TOPICS}
    for name, thing in public.items():
        folder = thing.__module__.split(".")[1]
        by_topic[LISTED_UNDER.get(folder, folder)].append(name)
    index = (
        f"| {TOPICS[topic]} | {', '.join(f'[{name}](#{name.lower()})' for name in names)} |"
        for topic, names in by_topic.items()
    )
    parts.append("\n".join(["| topic | names |", "|---|---|", *index]))
    for topic, names in by_topic.items():
        parts += [f"## {TOPICS[topic]}", *(entry(name, public[name]) for name in names)]
    parts += [
        "## The tables of a study",
        "In Python each is a dictionary. `calibration` and `solver` are classes, above.",
    ]
    for key, table in TABLES.items():
        parts += [f"### [{key}]", f"```text\n{call_of('dict', table)}\n```", as_markdown(inspect.getdoc(table))]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (FOLDER / "reference" / "api.md").write_text(reference(), encoding="utf-8")
    (FOLDER / "study.schema.json").write_text(json.dumps(json_schema(), indent=1) + "\n")
