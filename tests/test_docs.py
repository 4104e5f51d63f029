import re

import pytest

from cases import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def with_checked_answers(code):
    """A line such as `float(x)  # ≈ 0.27` must give that number, to its last digit. Returns how many there are, too."""

    def checked(line):
        expression, answer = line.groups()
        last_digit = 10.0 ** -len(answer.partition(".")[2])
        return f"assert abs((found := float({expression})) - {answer}) <= {last_digit}, found"

    return re.subn(r"^(\S.*?)  # ≈ (-?[\d.]*\d).*$", checked, code, flags=re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_give_the_answers_that_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, answers = with_checked_answers("\n".join(examples(page)))
    assert answers, "a page with examples shows at least one answer"
    exec(code, {"__name__": "example"})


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
