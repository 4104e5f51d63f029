"""Every public name can be looked up, and its example is true."""

import doctest
import inspect
import json
import runpy
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import uqengine as uq
from cases import ROOT
from uqengine.studies.study_file import json_schema

WRITER = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))


def run_example(name, names):
    """Returns the names that it defined."""
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(uq, name)), names, name, None, None)
    report = []
    with warnings.catch_warnings():
        failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(
            example, out=report.append, clear_globs=False
        )
    plt.close("all")
    assert tried, "there is no example"
    assert not failed, "".join(report)
    return example.globs


@pytest.fixture(scope="module")
def after_run(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("examples"))
        yield run_example("run", {"np": np, "uq": uq, "__name__": "example"})


@pytest.mark.slow
@pytest.mark.parametrize("name", uq.__all__)
def test_help_names_each_argument_and_its_example_holds(name, after_run):
    thing = getattr(uq, name)
    text = inspect.getdoc(thing)
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        arguments = list(signature.parameters)
        assert ("\nReturns:\n" in text) == (signature.return_annotation is not None)
    else:
        arguments = [*getattr(thing, "model_fields", ()), *getattr(thing, "__dataclass_fields__", ())]
    assert [key for key in arguments if key != "kind" and f"\n    {key}: " not in text] == []
    assert [key for key, member in WRITER["members_of"](thing).items() if not inspect.getdoc(member)] == []
    run_example(name, after_run)


def descriptions(schema):
    tables = {"Study": schema, **schema["$defs"]}
    return {
        (name, key): entry.get("description")
        for name, table in tables.items()
        for key, entry in table["properties"].items()
    }


def test_every_key_of_a_study_file_has_a_description():
    assert [key for key, text in descriptions(json_schema()).items() if not text] == []


def test_the_reference_and_the_schema_are_current():
    """If not: make reference"""
    assert (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8") == WRITER["reference"]()
    assert descriptions(json.loads((ROOT / "docs" / "study.schema.json").read_text())) == descriptions(json_schema())
