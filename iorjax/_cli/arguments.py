"""The parser: each command's flags and their help. Its `Namespace` goes no further than `parse`."""

import argparse
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, get_args

from iorjax import __version__
from iorjax._catalogue import CLASSICAL, STATISTICS
from iorjax._choices import (
    FEWEST_STAGES,
    MAX_RESAMPLES,
    MAX_SIZE,
    MAX_XI,
    MIN_XI,
    USUAL_STAGES,
    Against,
    Kernel,
    Method,
    ModelName,
    Rounding,
    TieRule,
)
from iorjax._cli import flags

DISTRIBUTIONS = {
    "loglogistic": "LogLogistic",
    "weibull": "Weibull",
    "betaprime": "BetaPrime",
    "hauptschabe": "HauptSchabe",
    "birnbaumsaunders": "BirnbaumSaunders",
    "splicedloglogistic": "SplicedLogLogistic",
    "gamma": "Gamma",
    "lognormal": "LogNormal",
    "lomax": "Lomax",
}
FAMILIES = {
    "ior": "increasing odds rate",
    "dor": "decreasing odds rate",
    "ihr": "increasing hazard rate",
    "dhr": "decreasing hazard rate",
}
MAX_PLOTTED_GROUPS = 12
_ROUNDINGS = get_args(Rounding)
_Add = Callable[..., argparse.Action]
"""The `add_argument` of one section of a command's help."""


class UsageError(Exception):
    """The command line makes no sense."""


class _Store(argparse.Action):
    """Stores a flag's value, and deals with a flag that is given twice.

    A flag that takes a list adds to it. Any other keeps its last value, and a note says so.
    """

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        flag: str | None = None,
    ) -> None:
        # The namespace starts with the defaults, so what the user gave is recorded apart.
        earlier = vars(namespace).setdefault("flags_given", {})
        value = self.const if self.nargs == 0 else values
        if self.nargs == "+":
            value = earlier.get(self.dest, []) + value
        elif earlier.get(self.dest, value) != value:
            lost = earlier[self.dest]
            notes = vars(namespace).setdefault("notes", [])
            notes.append(f"{flag} was given after another value, {lost}; only the last counts")
        earlier[self.dest] = value
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    """A parser that raises `UsageError` instead of printing its usage and exiting."""

    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def _whole(text: str) -> float:
    """The whole number that a text spells, or NaN if it spells some other number."""
    value = float(text)
    if text.isdigit():  # a float would lose the last digits of a large seed
        return int(text)
    if value.is_integer():  # 1e6 is a fine way to write a count
        return int(value)
    return math.nan


def _number(
    parse: Callable[[str], float], holds: Callable[[float], bool], wanted: str
) -> Callable[[str], float]:
    """A flag's ``type``: it accepts a number for which `holds` is true, as `wanted` describes."""

    def convert(text: str) -> float:
        try:
            value = parse(text)
            if holds(value):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return convert


def _count(least: int, most: int) -> Callable[[str], float]:
    return _number(_whole, lambda k: least <= k <= most, f"a whole number from {least} to {most:,}")


_COUNT = _count(1, MAX_RESAMPLES)
_STATISTIC: dict[str, Any] = {"type": str.lower, "choices": STATISTICS}
_LEVEL = _number(float, lambda p: 0 < p < 1, "strictly between 0 and 1")
_FINITE = _number(float, math.isfinite, "a finite number")
_POSITIVE = _number(float, lambda h: 0 < h < math.inf, "positive and finite")
_PERCENTAGE = _number(float, lambda p: 0 < p < 100, "a percentage strictly between 0 and 100")
_NORM = _number(float, lambda p: p >= 1, "at least 1, or inf")
_ORIGIN_AGE = _number(float, math.isfinite, "min or a number")
_XI = _number(
    float, lambda xi: MIN_XI <= xi <= MAX_XI, f"{', '.join(FAMILIES)} or xi from -1 to {MAX_XI:g}"
)


def _family(text: str) -> str | float:
    return text.lower() if text.lower() in FAMILIES else _XI(text)


def _family_or_none(text: str) -> str | float | None:
    return None if text.lower() == "none" else _family(text)


def _origin(text: str) -> str | float:
    return text if text == "min" else _ORIGIN_AGE(text)


def _distribution(text: str) -> str:
    """A distribution's name as `DISTRIBUTIONS` spells it."""
    return text.lower().replace("-", "").replace("_", "")


def _add_input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add("file", nargs="?", metavar="FILE", help="CSV, TSV, one column or xlsx; - is standard input")
    add("--dataset", metavar="NAME", help="aircondit7, coal, gbsg2 or genfan, instead of a file")
    add("--column", metavar="NAME", help="the column of lifetimes, by name or number")
    add("--event", metavar="NAME", help="the column that is true for a failure, false if censored")
    add(
        "--failure", action="append", metavar="VALUE", help="what marks a failure there; repeatable"
    )
    text = "with --failure: what marks a unit still running, and so no other cause; repeatable"
    add("--running", action="append", metavar="VALUE", help=text)
    add("--count", metavar="NAME", help="the column that says how many units a row stands for")
    text = "the column that counts the units that leave unfailed; --count then has the failures"
    add("--survivors", metavar="NAME", help=text)
    text = "the column of numbers at risk just before the failures that --count has"
    add("--at-risk", metavar="NAME", help=text)
    text = "the column of ages at last contact, for the units with no age in --column"
    add("--last-seen", metavar="NAME", help=text)
    add("--entry", metavar="NAME", help="the column of ages at which units came under observation")
    add("--after", metavar="NAME", help="the column of ages at which failed units last worked")
    add("--start", type=_FINITE, metavar="AGE", help="analyse the units that reached this age")
    add("--since", metavar="NAME", help="the column of start dates or times; --column has the ends")
    add("--until", metavar="DATE", help="cut every unit's record at the end of this day")
    add(
        "--by",
        action="append",
        metavar="NAME",
        help="analyse each group in this column; repeatable",
    )
    text = "keep only the rows that have this value; repeatable"
    add("--where", action="append", metavar="COLUMN=VALUE", help=text)
    add("--origin", type=_origin, default=0, help="when ageing starts: a number (default 0) or min")
    add = parser.add_argument_group("when a file is ambiguous").add_argument
    text = "go on without this column, whatever it seems to hold; repeatable"
    add("--ignore", action="append", metavar="COLUMN", help=text)
    text = "tidy joins groups that are spelled alike and leaves out NA; exact keeps each"
    add("--names", choices=["tidy", "exact"], help=text)
    text = "which of --count and --survivors hold running totals"
    add("--totals", choices=["count", "survivors", "both", "none"], help=text)
    add("--blank", choices=["censored", "failure", "missing"], help="what an empty status means")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="the order of day, month and year")
    add("--delimiter", metavar="CHAR", help="what separates the columns: a character, tab or space")
    add("--decimal", choices=["point", "comma", ".", ","], metavar="MARK", help="point or comma")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--header", type=_count(0, 10**6), metavar="ROW", help="the row of names, or 0 for none")
    add("--sheet", metavar="NAME", help="the worksheet of an xlsx file")
    add("--hidden", choices=["read", "skip"], help="what to do with its hidden rows")


def _add_method(parser: argparse.ArgumentParser, *, family: bool = True) -> _Add:
    """Start the section "method", and return the function that adds more flags to it."""
    add = parser.add_argument_group("method").add_argument
    if family:
        add("--family", type=_family, default="ior", help="ior (default), dor, ihr, dhr or a xi")
        add("--decreasing", action="store_true", help="the decreasing class of that xi")
    add("--trim", type=_count(0, MAX_SIZE), default=0, metavar="K", help="censor the K largest")
    return add


def _add_strata(add: _Add) -> None:
    text = "compare units only within each value of this column, such as a site; repeatable"
    add("--strata", action="append", metavar="COLUMN", help=text)


def _add_ties(add: _Add) -> None:
    add("--ties", choices=get_args(TieRule), default="spread", help="default: spread, as rounded")
    _add_rounding(add)


def _add_rounding(add: _Add) -> None:
    add("--rounding", choices=_ROUNDINGS, help="how times were rounded, if known")
    add("--step", type=_POSITIVE, help="the step to which they were rounded, if known")


def _add_simulation(add: _Add, resamples: int, *, metric: bool = True) -> None:
    """Add the number of replicates and the seed, and with `metric` the choice of distance."""
    if metric:
        add(
            "--norm", type=_NORM, default=math.inf, metavar="P", help="an Lp distance (default inf)"
        )
        add("--against", choices=get_args(Against), default="ecdf", help="for KS")
    text = f"replicates (default {resamples})"
    add("--resamples", type=_COUNT, default=resamples, metavar="B", help=text)
    seed = _count(0, 2**64)
    add("--seed", type=seed, metavar="N", help="repeat a run; a seed is always reported")


def _add_stages(add: _Add) -> None:
    text = f"approximate the null of KT and KS, at one cost for any n; {USUAL_STAGES} is enough"
    add("--stages", type=_count(FEWEST_STAGES, MAX_SIZE), metavar="K", help=text)


def _add_output(
    parser: argparse.ArgumentParser, *, table: bool, plot: bool, panels: tuple[str, ...] = ()
) -> None:
    add = parser.add_argument_group("output").add_argument
    if table:
        add(
            "--format", choices=["table", "csv", "json"], help="default: by --output, or else table"
        )
        add("--csv", dest="format", nargs=0, const="csv", help="--format csv")
    add("--json", dest="format", nargs=0, const="json", help="write JSON")
    add("-o", "--output", metavar="OUT", help="write to this file instead of standard output")
    if plot:
        add("--plot", metavar="OUT.png", help="draw the result too (png, pdf or svg)")
    if panels:
        text = f"what to draw, from {', '.join(panels)}; the default is the first"
        add("--panels", choices=panels, nargs="+", metavar="PANEL", help=text)
    add("--no-cache", dest="cache", action="store_false", help="keep no compiled programs on disk")


def _add_study(
    parser: argparse.ArgumentParser, resamples: int, levels: list[float], *, power: bool = False
) -> _Add:
    """Add what `power` and `critical-values` share. The result adds flags to "method"."""
    size = _count(2, MAX_SIZE)
    parser.add_argument("-n", "--n", type=size, nargs="+", required=True, help="sample sizes")
    add = _add_method(parser)
    statistics = _STATISTIC | {"choices": [*STATISTICS, *CLASSICAL]} if power else _STATISTIC
    add("--statistic", **statistics, nargs="+", default=["kt", "ks"], help="default: kt ks")
    text = f"default {' '.join(map(str, levels))}"
    add("--significance", type=_LEVEL, nargs="+", default=levels, metavar="A", help=text)
    _add_simulation(add, resamples)
    _add_stages(add)
    _add_output(parser, table=True, plot=power)
    host = parser.add_argument_group("many hosts (run the same command, with --seed, on each)")
    host.add_argument("--distributed", action="store_true", help="find the others, as under Slurm")
    host.add_argument("--coordinator", metavar="HOST:PORT", help="or name process 0's address")
    host.add_argument("--processes", type=_count(1, 10**6), metavar="N", help="how many there are")
    host.add_argument("--process-id", type=_count(0, 10**6), metavar="I", help="which this one is")
    return add


def _add_tests(parser: argparse.ArgumentParser, *, one_class: bool) -> None:
    """Add the flags of `test`, which is about `one_class`, or else those of `classify`."""
    _add_input(parser)
    add = _add_method(parser, family=one_class)
    _add_ties(add)
    add("--significance", type=_LEVEL, default=0.05, metavar="A", help="default 0.05")
    text = "rest the verdict on this test, and skip the others (KT and KS go together)"
    add("--statistic", **_STATISTIC, help=text)
    _add_simulation(add, 9999, metric=one_class)
    _add_stages(add)
    text = "stop simulating once H replicates reach the statistic; 20 is a good choice"
    add("--stop-after", type=_COUNT, metavar="H", help=text)
    last_panel = "null" if one_class else "xi"
    _add_output(parser, table=False, plot=True, panels=("rate", "share", "ttt", last_panel))


def _add_fit(fit: argparse.ArgumentParser) -> None:
    _add_input(fit)
    add = _add_method(fit)
    _add_ties(add)
    text = "the estimator (default: the likelihood's if intervals overlap, and else the paper's)"
    add("--method", choices=get_args(Method), help=text)
    add("--at", type=_FINITE, nargs="+", metavar="T", help="the times (default: each failure's)")
    add(
        "--lives",
        type=_PERCENTAGE,
        nargs="+",
        metavar="P",
        help="the ages by which P%% fail (1 10 50)",
    )
    add("--smooth", action="store_true", help="smooth the estimate, reflected at zero")
    add("--bandwidth", type=_POSITIVE, metavar="H", help="smooth with this bandwidth")
    add("--kernel", choices=get_args(Kernel), help="to smooth")
    add = fit.add_argument_group("confidence bounds").add_argument
    add("--confidence", type=_LEVEL, metavar="LEVEL", help="add bounds at this level, such as 0.95")
    text = "narrower bounds with no class, which each hold alone and not all together"
    add("--pointwise", action="store_true", help=text)
    _add_simulation(add, 9999, metric=False)
    panels = ("share", "weibull", "hazard", "odds-rate", "density")
    _add_output(fit, table=True, plot=True, panels=panels)


def _add_compare(compare: argparse.ArgumentParser) -> None:
    _add_input(compare)
    add = compare.add_argument_group("method").add_argument
    add("--reference", metavar="GROUP", help="measure the others against it (default: the first)")
    _add_strata(add)
    text = "the mean lives stop at this age (default: the last at which every curve is known)"
    add("--up-to", type=_FINITE, metavar="AGE", help=text)
    add("--confidence", type=_LEVEL, default=0.95, metavar="LEVEL", help="of the intervals (0.95)")
    add("--significance", type=_LEVEL, default=0.05, metavar="A", help="default 0.05")
    _add_rounding(add)
    text = (
        "with --rounding or --after: the ages of units that left are exact, even where they equal "
        "a failure's record"
    )
    add("--exact-censoring", action="store_true", help=text)
    _add_simulation(add, 9999, metric=False)
    _add_output(compare, table=True, plot=True)


def _add_regress(regress: argparse.ArgumentParser) -> None:
    add = regress.add_argument_group("covariates").add_argument
    text = "the columns on which the lifetimes may depend: numbers, dates or labels"
    add("--covariates", nargs="+", required=True, metavar="COLUMN", help=text)
    text = "those of them that hold labels, though they look like numbers or dates"
    add("--categories", nargs="+", metavar="COLUMN", help=text)
    text = "those that hold amounts, though a name such as lot suggests labels"
    add("--numbers", nargs="+", metavar="COLUMN", help=text)
    text = (
        "measure a column's other labels against this one (default: the first, sorted); repeatable"
    )
    add("--reference", dest="references", action="append", metavar="COLUMN=VALUE", help=text)
    _add_input(regress)
    add = regress.add_argument_group("method").add_argument
    text = "what a covariate multiplies: the odds of failure (default), or the hazard, as in Cox's"
    add("--model", choices=get_args(ModelName), help=text)
    _add_strata(add)
    text = "the baseline's class: none (default: any shape), ior, dor, ihr, dhr or a xi"
    add("--family", type=_family_or_none, help=text)
    add("--decreasing", action="store_true", help="the decreasing class of that xi")
    add("--confidence", type=_LEVEL, default=0.95, metavar="LEVEL", help="of the intervals (0.95)")
    _add_ties(add)
    _add_output(regress, table=True, plot=True)


def _add_power(power: argparse.ArgumentParser) -> None:
    power.add_argument(
        "distribution",
        type=_distribution,
        choices=list(DISTRIBUTIONS),
        metavar="DISTRIBUTION",
        help=", ".join(DISTRIBUTIONS),
    )
    power.add_argument("-a", "--a", type=_FINITE, nargs="+", required=True, help="shape parameters")
    power.add_argument("-b", "--b", type=_FINITE, nargs="+", help="second shape parameters")
    add = _add_study(power, 10_000, [0.05], power=True)
    add("--censor-at", type=_POSITIVE, metavar="AGE", help="end each life test at this age")
    add("--step", type=_POSITIVE, help="round the failures to this step")
    add("--rounding", choices=_ROUNDINGS, help="in this direction, of which the test is told")
    add("--null-resamples", type=_COUNT, metavar="B", help="the null's replicates")
    add("--tidy", action="store_true", help="write a row for each test, all of the same samples")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="iorjax", description="Nonparametric inference about ageing.")
    parser.add_argument("--version", action="version", version=f"iorjax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, record: type, summary: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        own.set_defaults(record=record)
        return own

    summary = "test lifetimes for an increasing odds rate, or another class"
    _add_tests(command("test", flags.TestFlags, summary), one_class=True)
    summary = "look for wear-out and early failures, by testing four classes"
    _add_tests(command("classify", flags.TestFlags, summary), one_class=False)
    _add_fit(command("fit", flags.FitFlags, "write a table of the estimated distribution"))
    summary = "test whether groups differ, and say which lasts longer"
    _add_compare(command("compare", flags.CompareFlags, summary))
    summary = "estimate how lifetimes depend on covariates"
    _add_regress(command("regress", flags.RegressFlags, summary))
    summary = "simulate how often the tests reject a distribution"
    _add_power(command("power", flags.PowerFlags, summary))
    critical_values = command("critical-values", flags.StudyFlags, "simulate critical values")
    _add_study(critical_values, 99_999, [0.1, 0.05, 0.01])
    command("datasets", flags.OutputFlags, "list the data sets that come with iorjax")
    return parser


class CommandLine(NamedTuple):
    command: str
    flags: Any
    """The record from `flags.py` that this command's ``run`` takes."""
    notes: list[str]
    """On any flag that was given twice."""


def _filled(record: Any, values: Mapping[str, object]) -> object:
    """A dataclass, with those of the values that it has fields for."""
    names = [field.name for field in dataclasses.fields(record)]
    return record(**{name: values[name] for name in names if name in values})


def parse(argv: Sequence[str] | None, *, cache: bool = False) -> CommandLine:
    """Read a command line. Unless `cache` allows it, every command runs as with ``--no-cache``."""
    values = vars(build_parser().parse_args(argv))
    values["cache"] = cache and values.get("cache", False)
    if issubclass(values["record"], flags.SourceFlags):
        from iorjax._files import Options  # only now, since --help should not wait for NumPy

        values["reading"] = _filled(Options, values)
    record = _filled(values["record"], values)
    return CommandLine(values["command"], record, values.get("notes", []))
