"""The manual's examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
import shutil

import pytest
from matplotlib import pyplot

from docs.build import api_reference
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
@pytest.mark.usual("guide.md", "files.md", "development.md")
def test_a_page(page, tmp_path, monkeypatch, capsys):
    text, names = page.read_text("utf-8"), {}
    for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text):
        assert (page.parent / target).exists(), target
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


def test_the_reference_is_current():
    assert (ROOT / "docs/api.md").read_text("utf-8") == api_reference(), "run `make docs`"
