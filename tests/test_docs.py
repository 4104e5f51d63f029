import re
import subprocess
import sys

import pytest

from cases import ROOT
from uqengine.cli import main

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
B_BASIS = ROOT / "docs" / "tutorials" / "b_basis.md"


def examples(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def with_checked_answers(code):
    """A line such as `float(x)  # ≈ 0.27` must give that number, to its last digit. Returns how many there are, too."""

    def checked(line):
        expression, answer = line.groups()
        last_digit = 10.0 ** -len(answer.partition(".")[2])
        return f"assert abs((found := float({expression})) - {answer}) <= {last_digit}, found"

    return re.subn(r"^(\S.*?)  # ≈ (-?[\d.]*\d).*$", checked, code, flags=re.MULTILINE)


def run_examples(page):
    code, answers = with_checked_answers("\n".join(examples(page)))
    assert answers, "a page with examples shows at least one answer"
    exec(code, {"__name__": "example"})


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != B_BASIS], ids=lambda page: page.name
)
@pytest.mark.slow
def test_examples_give_the_answers_that_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.slow
def test_the_commands_of_the_b_basis_tutorial_lead_to_its_answers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for program, *arguments in map(str.split, "".join(examples(B_BASIS, "sh")).splitlines()):
        if program == "python":
            subprocess.run([sys.executable, ROOT / arguments[0], *arguments[1:]], check=True)
        else:
            assert (program, main(arguments)) == ("uqengine", 0)
    assert examples(B_BASIS, "toml") == [(tmp_path / "grid" / "study.toml").read_text(encoding="utf-8")]
    run_examples(B_BASIS)


def test_a_wrong_answer_is_caught():
    with pytest.raises(AssertionError):
        exec(with_checked_answers("2 / 3  # ≈ 0.65, roughly")[0])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = target or page.name
        assert (page.parent / target).exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_tutorial_shows_the_demos_own_study():
    study = (ROOT / "examples" / "demo" / "study.toml").read_text(encoding="utf-8").partition("\n")[2]
    assert study in (ROOT / "docs" / "tutorials" / "coupon.md").read_text(encoding="utf-8")
