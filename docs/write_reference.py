"""Writes reference/api.md and study.schema.json from the code's own help: make reference"""

import inspect
import json
import re
import textwrap
from pathlib import Path

import click

import uqengine as uq
from uqengine.analyses.crush.analysis import Crush
from uqengine.cli import uqengine as command_line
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
    "calibration": "Fitting a model",
    "design": "Design optimisation",
    "studies": "Studies",
    "parts": "Checking a part",
    "store": "Stores",
    "statistics": "Statistics",
    "report": "Reports and plots",
    "errors": "Errors and warnings",
}
LISTED_UNDER = {"variables": "analyses", "export": "store"}
TABLES = {
    "crush": Crush,
    "design": Design,
    "multifidelity": Multifidelity,
    "precision": Precision,
    "report": Reporting,
    "resolution": Resolution,
    "tests": SpecimenTest,
}
INTRODUCTION = """# Reference

This page describes every public function and class, the keys of a study file, and the commands. `make reference`
generates it from the text that `help()` and `--help` show.

The examples assume `import numpy as np` and `import uqengine as uq`. Where they use `study`, `results` or
`"rock.zarr"`, these come from the example under [run](#run).

Classes take their arguments by name, validate them, and are immutable: `.replace(name=value)` returns a modified copy.
**The keys of a study file are the arguments of [Study](#study).** Where a key takes a class, write a table with that
class's arguments, and with its name in lower case as `kind`.
"""


def default_of(field):
    default = field.get_default(call_default_factory=True)
    return "..." if hasattr(type(default), "model_fields") else repr(default)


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
    optional = [f"{key}={default_of(field)}" for key, field in fields.items() if key not in required]
    return f"{name}({', '.join(required + optional)})"


def with_links(text):
    """The help names a page of the manual by its path."""

    def link(match):
        title = (FOLDER / match[1]).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        return f"[{title}](../{match[1]})"

    return re.sub(r"docs/(\w+/\w+\.md)", link, text)


def as_markdown(help_text):
    summary, *sections = re.split(r"\n\n(Args|Attributes|Returns|Example):\n", with_links(help_text))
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


def as_code(call):
    return "\n".join(["```text", *textwrap.wrap(call, 80, subsequent_indent="    "), "```"])


def entry(name, thing):
    # What every structure inherits is listed once, under Structure.
    inherited = members_of(uq.Structure) if uq.Structure in getattr(thing, "__mro__", ())[1:] else ()
    members = [
        f"- `.{key}{'' if isinstance(member, property) else '()'}`: {inspect.getdoc(member).splitlines()[0]}"
        for key, member in members_of(thing).items()
        if key not in ("replace", *inherited)
    ]
    parts = [
        f"### {name}",
        as_code(call_of(f"uq.{name}", thing)),
        as_markdown(inspect.getdoc(thing)),
        "\n".join(members),
    ]
    return "\n\n".join(filter(None, parts))


def flags_of(option):
    """Not as click prints them, which depends on its version."""
    value = option.metavar or "|".join(getattr(option.type, "choices", ())) or option.name.upper()
    return ", ".join([*option.opts, *option.secondary_opts]) + ("" if option.is_flag else f" {value}")


def command_entry(name, command):
    context = click.Context(command, info_name=f"uqengine {name}")
    usage = " ".join([context.info_name, *command.collect_usage_pieces(context)])
    options = (option for option in command.params if isinstance(option, click.Option))
    listed = "\n".join(f"- `{flags_of(option)}`: {'Required. ' * option.required}{option.help}" for option in options)
    description = with_links(inspect.cleandoc(command.help).replace("\b\n", ""))
    return "\n\n".join(filter(None, [f"### uqengine {name}", as_code(usage), description, listed]))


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
    tables = ", ".join(f"[{key}](#the-table-{key})" for key in TABLES)
    commands = ", ".join(f"[{name}](#uqengine-{name})" for name in command_line.commands)
    further = f"| Tables of a study | {tables} |", f"| Commands | {commands} |"
    parts.append("\n".join(["| topic | names |", "|---|---|", *index, *further]))
    for topic, names in by_topic.items():
        parts += [f"## {TOPICS[topic]}", *(entry(name, public[name]) for name in names)]
    parts += [
        "## The tables of a study",
        "In Python, give each as a dictionary. The tables `[calibration]` and `[solver]` take the arguments of "
        "[Calibration](#calibration) and [Solver](#solver).",
    ]
    for key, table in TABLES.items():
        parts += [f"### The table `[{key}]`", as_code(call_of("dict", table)), as_markdown(inspect.getdoc(table))]
    parts += ["## Commands", *(command_entry(name, command) for name, command in command_line.commands.items())]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (FOLDER / "reference" / "api.md").write_text(reference(), encoding="utf-8")
    (FOLDER / "study.schema.json").write_text(json.dumps(json_schema(), indent=1) + "\n")
