"""Write the API reference, and run the manual's commands for their transcripts and pictures."""

import contextlib
import inspect
import io
import re
import shlex
import shutil
import tempfile
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import iorjax
from iorjax._cli.main import main
from iorjax._options import SHARED

FOLDER = Path(__file__).parent.resolve()
TASKS = {
    "test a class": "family_test ior_test violations tail_index_bound",
    "estimate lifetimes": "fit Estimate SmoothEstimate StepEstimate",
    "regress on covariates": "regress Regression Prediction",
    "train a model": "log_likelihood concordance",
    "bound them": "confidence_band Band",
    "study one cause among several": "cumulative_incidence CumulativeIncidence",
    "compare groups": "compare Comparison GroupTest Effect",
    "plan a study": "power power_table simulate sample_size mse_ratio",
    "build a test from its parts": "on_table omnibus_statistic trend_statistic "
    "multiscale_statistic kt_statistic ks_statistic null_distribution pvalue critical_value",
    "transform a sample": "ttt spread_ties",
    "fit a monotone or concave curve": "isotonic_regression concave_majorant convex_minorant",
    "choose a class": "Family",
    "start sooner": "enable_cache",
    "read a result": "TestResult Violations TailIndexBound Power RejectionRate Replicates "
    "Statistics Interval Hull",
}
"""Every name of the two layers."""
OTHERS = {
    "run a classical test": iorjax.classical,
    "draw from a distribution": iorjax.distributions,
    "draw a picture": iorjax.plot,
    "load an example": iorjax.datasets,
}
WITH_MEMBERS = {
    "CumulativeIncidence",
    "Estimate",
    "Regression",
    "Prediction",
    "Band",
    "Violations",
    "Family",
}
CONSTRUCTED = {"Family", *iorjax.distributions.__all__}


def markdown(item: Any) -> str:
    """A docstring, with its sections as lists. The examples and shared options stay in `help`."""
    return as_lists(re.split(rf"\n+(?:Example:|{SHARED})", inspect.getdoc(item) or "")[0])


def as_lists(text: str) -> str:
    text = text.replace("``", "`")
    text = re.sub(r"^Returns:\n +", "Result: ", text, flags=re.MULTILINE)
    text = re.sub(r"\n {8}", " ", text)
    text = re.sub(r",\n {4}(?=\w+[,:])", ", ", text)
    text = re.sub(r"^ {4}([\w, ]+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^(Args|Attributes):\n| {4}", "", text, flags=re.MULTILINE)


def parameters(function: Any) -> list[inspect.Parameter]:
    own = inspect.signature(function).parameters.values()
    return [p.replace(annotation=p.empty) for p in own if p.name != "self"]


def signature(name: str, function: Any) -> str:
    return f"{name}{inspect.Signature(parameters(function))}"


def members(kind: type) -> Iterator[str]:
    for name, member in inspect.getmembers(kind):
        if name[0] != "_" and (inspect.isfunction(member) or isinstance(member, property)):
            call = name if isinstance(member, property) else signature(name, member)
            yield f"- `.{call}`: " + textwrap.indent(markdown(member), "  ").strip()


def entry(module: Any, name: str) -> Iterator[str]:
    item = getattr(module, name)
    if inspect.isfunction(item) or name in CONSTRUCTED or module is iorjax.classical:
        call = signature(f"{module.__name__}.{name}", item)
        yield f"```\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```"
    yield markdown(item)
    if name in WITH_MEMBERS:
        yield "\n".join(members(item))


def differences(name: str) -> Iterator[str]:
    """What the NumPy layer's version adds to the core's."""
    core, own = getattr(iorjax, name), getattr(iorjax.numpy, name)
    if own is core:
        return
    said = markdown(own).partition("\n\n")[2]
    if inspect.isfunction(own):
        shared = {p.name for p in parameters(core)}
        added = ", ".join(str(p) for p in parameters(own) if p.name not in shared)
        yield f"`iorjax.numpy.{name}` adds `{added}`."
    elif said:
        yield f"`iorjax.numpy.{name}`: " + markdown(own).partition(". See")[0].partition("\n")[0]
    yield said


def shared_options() -> Iterator[str]:
    """The meaning of each shared keyword. A second meaning names the functions that give it."""
    users: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for module in (iorjax, iorjax.numpy, *OTHERS.values()):
        for name in module.__all__:
            section = (inspect.getdoc(getattr(module, name)) or "").partition(f"{SHARED}\n")[2]
            for line in as_lists(section.partition("\n\n")[0]).splitlines():
                keyword, _, meaning = line.partition(": ")
                users[keyword][meaning].add(f"`{name}`")
    for keyword, meanings in sorted(users.items()):
        (usual, _), *others = sorted(meanings.items(), key=lambda pair: -len(pair[1]))
        yield f"{keyword}: {usual}"
        for meaning, names in others:
            yield f"  - In {', '.join(sorted(names))}: {meaning}"


def sections() -> Iterator[str]:
    yield "# API reference\n\n`make docs` writes this from the docstrings. `help()` adds examples."
    yield (
        "A failure's *cell* is its censoring interval, and a life table's *rises* are its\n"
        "normalised spacings. An *evened* table is recast as a Type II censored sample. A *pass*\n"
        "is an iteration of the search for a baseline. A unit's *risk* is its risk score,\n"
        "exp(`log_risk`), which multiplies its odds or its hazard."
    )
    index = {task: [f"[{k}](#{k.lower()})" for k in names.split()] for task, names in TASKS.items()}
    for task, module in OTHERS.items():
        index[task] = [f"[{module.__name__}](#{module.__name__.replace('.', '')})"]
    yield "| to | use |\n|---|---|\n" + "\n".join(
        f"| {k} | {', '.join(v)} |" for k, v in index.items()
    )
    yield "## The two layers"
    yield from (markdown(layer).partition("\n\n")[2] for layer in (iorjax, iorjax.numpy))
    yield "## Shared options"
    yield "A signature shows which of these a function takes, and its text anything that differs."
    yield "\n".join(shared_options())
    yield "## Functions and results"
    for name in " ".join(TASKS.values()).split():
        yield f"### {name}"
        in_core = name in iorjax.__all__
        yield from entry(iorjax if in_core else iorjax.numpy, name)
        yield from differences(name) if in_core else ()
    for module in OTHERS.values():
        yield f"## {module.__name__}\n\n{markdown(module)}"
        for name in (name for name in module.__all__ if callable(getattr(module, name))):
            yield from entry(module, name)


def api_reference() -> str:
    return "\n\n".join(filter(None, sections())) + "\n"


def printed(line: str) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if main(shlex.split(line)[1:]):
            raise SystemExit(f"`{line}` failed")
    return output.getvalue()


def refresh(page: Path) -> None:
    """Run a page's transcripts, and the commands that draw the pictures that it shows."""
    transcript = re.compile(r"```console\n\$ ([^\n]*)\n.*?```", re.DOTALL)
    text = page.read_text("utf-8")
    text = transcript.sub(lambda found: f"```console\n$ {found[1]}\n{printed(found[1])}```", text)
    page.write_text(text, "utf-8")
    for picture in re.findall(r"!\[.*?\]\((\w+\.png)\)", text):
        for line in re.findall(rf"^iorjax .*--plot {picture}.*", text, re.MULTILINE):
            printed(line)
        shutil.move(picture, FOLDER / picture)


if __name__ == "__main__":
    (FOLDER / "api.md").write_text(api_reference(), "utf-8")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copy(FOLDER.parent / "iorjax/datasets/genfan.csv", "fans.csv")
        for page in FOLDER.glob("*.md"):
            refresh(page)
