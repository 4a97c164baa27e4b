"""The manual's examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
import shutil

import pytest
from matplotlib import pyplot

import iorjax
from docs.build import TASKS, api_reference
from iorjax._cli.arguments import build_parser
from iorjax._cli.main import main
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def assert_same_report(found, expected):
    """The last digits of a fraction depend on the processor."""
    fraction = re.compile(r"\d+\.\d+(?:e-\d+)?")
    assert fraction.sub("#", found).split() == fraction.sub("#", expected).split()
    numbers = [[float(n) for n in fraction.findall(text)] for text in (found, expected)]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.usual("guide.md")
def test_a_page(page, tmp_path, monkeypatch, capsys):
    text, names = page.read_text("utf-8"), {}
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "iorjax/datasets/genfan.csv", "fans.csv")
    for language, code in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language == "console":  # a command, and what it prints
            line, expected = code.split("\n", 1)
            capsys.readouterr()
            assert main(shlex.split(line)[2:]) == 0
            assert_same_report(capsys.readouterr().out, expected)
        for prefix, line in re.findall(
            r"^(srun |)iorjax (.*)", code * (language == "sh"), re.MULTILINE
        ):
            arguments = shlex.split(line, comments=True)
            if prefix or "--coordinator" in line:  # these need other hosts
                build_parser().parse_args(arguments)
            else:
                assert main(arguments) == 0, line
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target


def test_the_reference_has_every_name():
    names = {*iorjax.__all__, *iorjax.numpy.__all__} - {"distributions"}
    assert sorted(" ".join(TASKS.values()).split()) == sorted(names)


def test_the_reference_is_current():
    assert (ROOT / "docs/api.md").read_text("utf-8") == api_reference(), "run `make docs`"
