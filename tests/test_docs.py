"""The manual's examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
import shutil

import jax
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import iorjax
import iorjax.numpy as ior
from docs.build import TASKS, api_reference
from iorjax._cli.arguments import build_parser
from iorjax._cli.main import main
from tests.helpers import ROOT, margin

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def assert_same_report(found, expected, **tolerance):
    """The last digits of a fraction depend on the processor."""
    fraction = re.compile(r"\d+\.\d+(?:e-\d+)?")
    assert fraction.sub("#", found).split() == fraction.sub("#", expected).split()
    numbers = [[float(n) for n in fraction.findall(text)] for text in (found, expected)]
    assert numbers[0] == pytest.approx(numbers[1], **tolerance or {"rel": 0.01})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.usual("guide.md")
def test_a_page(page, tmp_path, monkeypatch, capsys):
    text, names = page.read_text("utf-8"), {}
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "iorjax/datasets/genfan.csv", "fans.csv")
    for language, code in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            capsys.readouterr()
            exec(code, names)
        elif language == "output":  # what the code above it prints, to two decimals
            assert_same_report(capsys.readouterr().out, code, abs=0.011)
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


def test_the_plain_code_of_the_method_gives_the_products_numbers(x64, key, rng):
    text, plain = (ROOT / "docs/method.md").read_text("utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], plain)
    x = rng.exponential(size=(60, 12)) ** np.linspace(0.3, 3, 60)[:, None]
    found = jax.jit(jax.vmap(plain["kt_and_ks"]))(x)
    assert_allclose(found[:, 0], ior.kt_statistic(x, axis=1), atol=1e-9)
    assert_allclose(found[:, 1], ior.ks_statistic(x, axis=1), atol=1e-9)
    results = ior.ior_test(x[-1], statistic=("kt", "ks"), rng=0)
    expected = [result.pvalue for result in results.values()]
    assert 0.01 < min(expected) <= max(expected) < 0.9
    assert_allclose(plain["pvalues"](key, x[-1], 9999), expected, atol=margin(0.5, 9999, 9999))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], target


@pytest.mark.parametrize("page", ["development.md", "method.md"])
def test_the_files_that_the_manual_names_exist(page):
    folders = [ROOT / name for name in ("iorjax", "tests", "benchmarks")]
    paths = [*folders, *(path for folder in folders for path in folder.rglob("*"))]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs" / page).read_text("utf-8"))
    assert named
    assert not [name for name in named if not any(path.match(name) for path in paths)]


def test_the_reference_has_every_name():
    names = {*iorjax.__all__, *iorjax.numpy.__all__} - {"distributions"}
    assert sorted(" ".join(TASKS.values()).split()) == sorted(names)


def test_the_reference_is_current():
    assert (ROOT / "docs/api.md").read_text("utf-8") == api_reference(), "run `make docs`"
