"""``fit`` and ``compare`` on files with several causes of failure."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import iorjax.numpy as ior
from iorjax._cli import output

FIT = "fit data.csv --event status --failure 1 --running 0 --resamples 99 --seed 0"
COMPARE = FIT.replace("fit", "compare") + " --column t --by design"


def shares(document, ends=("", "_low", "_high")):
    return np.array([[row[f"incidence{end}"] for end in ends] for row in document["rows"]], float)


def exact(k, n):
    return [k / n, *stats.binomtest(k, n).proportion_ci()]


@pytest.fixture
def questions(monkeypatch):
    """Those of the panels that are drawn."""
    asked, write = [], output.write_figure

    def noted(flags, panels, *more):
        asked.extend(panel.question for panel in panels)
        write(flags, panels, *more)

    monkeypatch.setattr(output, "write_figure", noted)
    return asked


def test_fit_leads_with_the_share_that_does_fail(command, write, questions):
    write(t=range(1, 9), status=[1, 2, 0, 1, 2, 0, 1, 0])
    line = f"{FIT} --at 4.5 7.5 --confidence 0.95"
    expected = [[0.275, 0.0345, 0.7044], [0.5, 0.1093, 0.8907]]
    assert_allclose(shares(command(f"{line} --json").json), expected, atol=5e-5)
    text = command(f"{line} --plot shares.png").text
    order = ["do fail of cause 1", "50% (10% to 90%)", "If the other causes were removed", "65%"]
    assert sorted(order, key=text.index) == order
    assert questions[0] == "What share does fail of cause 1?"
    assert "without the other causes" in questions[1]
    assert command(f"{FIT} --csv").out.startswith("time,incidence,ecdf,")


def test_no_message_says_that_another_cause_was_still_running(command, write):
    write(t=range(1, 9), status=["seal", "wear", "running", "seal"] * 2)
    assert "still running or other causes" in command("fit data.csv --event status").error
    notes = command("fit data.csv --event status --failure seal --json").json["notes"]
    assert any("or as other causes, in column 'status'" in note for note in notes)
    assert notes[-1].endswith("(marked wear), and 2 were still running (marked running).")


@pytest.mark.parametrize("labels", [("brake", "engine", "suspension"), (1, 2, 2)])
def test_causes_that_look_like_survivors(command, write, labels):
    write(t=range(1, 9), mode=[labels[i] for i in (2, 1, 2, 0, 1, 2, 0, 0)])
    line = f"fit data.csv --column t --event mode --failure {labels[0]} --at 4.5 7.5 --json"
    assert "--running none" in command(line).error
    assert_allclose(shares(command(f"{line} --running none").json, [""])[:, 0], [1 / 8, 2 / 8])


def test_only_the_commands_that_need_it_ask_who_is_running(command, write):
    write(t=range(1, 9), status=[1, 2, 0, 1, 2, 0, 1, 0], design="abababab")
    for line in (FIT, COMPARE):
        assert "--running VALUE" in command(line.replace("--running 0", "")).error
    test = "test data.csv --column t --event status --failure 1 --statistic kt --resamples 99"
    assert command(test).status == 0


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("--failure 1 --running 3", "never holds --running '3'; its other values are '0', '2'"),
        ("--failure 1 --running 1", "named by both --failure and --running"),
        ("--running 0", "needs --failure"),
    ],
)
def test_a_wrong_value_of_running(command, write, flags, error):
    write(t=[1, 2, 3], status=[0, 1, 2])
    assert error in command(f"fit data.csv --event status {flags}").error


def test_the_start_is_that_of_the_other_figures(command, write):
    write(t=[1, 2, 4, 5, 6, 7], status=[1, 2, 1, 2, 1, 0])
    found = shares(command(f"{FIT} --start 3 --at 2 6 --json").json, [""])
    assert_allclose(found[:, 0], [np.nan, 0.5])


@pytest.mark.parametrize(
    ("flags", "shift"),
    [("--after low", 0), ("--rounding up --step 1", 0), ("--rounding down --step 1", 1)],
)
def test_failures_in_cells(command, write, flags, shift):
    """Of 100 units, 10 fail of the cause in the first cell, and 20 in the second."""
    ends = np.array([1, 1, 2, 2, 3])
    columns = {"low": ends - 1} if "after" in flags else {}
    write(t=ends - shift, status=[1, 2, 1, 2, 0], n=[10, 30, 20, 15, 25], **columns)
    line = f"{FIT} --column t --count n {flags} --at 1 1.5 2 --confidence 0.95 --json"
    first, second = exact(10, 100), exact(30, 100)
    inside = [0.2, first[1], second[2]]
    assert_allclose(shares(command(line).json), [first, inside, second], 1e-5)


def test_causes_whose_intervals_overlap_have_no_incidence(command, write):
    write(low=[0, 2, 1, 5], t=[2, 4, 3, 5], status=[1, 1, 2, 0])
    line = f"{FIT} --column t --after low"
    assert np.isnan(shares(command(f"{line} --json").json, [""])).all()
    assert "The share that does fail is unknown" in command(line).text


def designs(write, **counts):
    """Each design's failures of the cause and of another, and its survivors, at each site."""
    rows = [
        (t, status, design, site, n)
        for design, sites in counts.items()
        for site, own in enumerate(sites)
        for t, status, n in zip((1 + site, 3 + site, 9), (1, 2, 0), own, strict=True)
    ]
    write(**dict(zip(("t", "status", "design", "site", "n"), zip(*rows, strict=True), strict=True)))


def test_compare_gives_newcombes_interval(command, write, questions):
    designs(write, old=[(60, 5, 10), (70, 5, 0)], new=[(12, 60, 3), (20, 50, 5)])
    line = f"{COMPARE} --count n --up-to 8"
    old, new = command(f"{line} --json").json["results"]
    (p, p_low, p_high), (q, q_low, q_high) = exact(130, 150), exact(32, 150)
    assert_allclose(list(old["incidence"].values()), [p, p_low, p_high])
    margins = [0, -np.hypot(q - q_low, p_high - p), np.hypot(q_high - q, p - p_low)]
    assert_allclose(list(new["incidence_difference"].values()), q - p + np.array(margins))
    text = command(f"{line} --plot groups.png").text
    assert "21.3% of new fail of cause 1, against 86.7% of old." in text
    assert "The cause's own rate" in text
    assert questions[0] == "What share does fail of cause 1?"
    assert "incidence_difference_high" in command(f"{line} --csv").out


def test_strata_put_the_shares_on_one_mix(command, write):
    """Within each site the designs are alike, but the old one mostly ran at the worse."""
    designs(write, old=[(80, 10, 10), (2, 2, 16)], new=[(16, 2, 2), (6, 6, 48)])
    _, new = command(f"{COMPARE} --count n --up-to 8 --strata site --json").json["results"]
    assert new["incidence"]["estimate"] == pytest.approx(0.6 * 0.8 + 0.4 * 0.1)
    estimate, low, high = new["incidence_difference"].values()
    assert low < -0.1 < 0.1 < high
    assert estimate == pytest.approx(0, abs=1e-12)


def test_the_incidences_outlast_the_mean_lives(command, write):
    """Every unit failed. The last of the new design did so at 3, of the other cause."""
    write(
        t=[1, 3, 9, 1, 3],
        status=[1, 2, 1, 1, 2],
        design=["old"] * 3 + ["new"] * 2,
        n=[60, 20, 70, 30, 120],
    )
    line = COMPARE.replace("--running 0", "--running none --count n")
    asked, default = (command(f"{line} {age} --json").json for age in ("--up-to 30", ""))
    for document in (asked, default):
        found = [list(one["incidence"].values()) for one in document["results"]]
        assert_allclose(found, [exact(130, 150), exact(30, 150)])
    assert (asked["incidence_up_to"], asked["results"][1]["mean"]) == (30, None)
    assert (default["incidence_up_to"], default["up_to"]) == (9, 3)
    text = command(line).text
    assert "Up to age 9, 20% of new fail of cause 1, against 86.7% of old." in text
    assert "Up to age 3, with the other causes removed" in text
    assert "There is no mean life for new" in command(f"{line} --up-to 30").text


def coarse(**rates):
    """What 10,000 units of each design do in 3 steps, at the rate 0.2 of cause 1 and these of 2."""
    rows = []
    for design, other in rates.items():
        left = 10_000 * np.exp(-(0.2 + other) * np.arange(4))
        for step, lost in enumerate(-np.diff(left) / (0.2 + other)):
            rows += [
                (step, step + 1, k, design, round(lost * r)) for k, r in [(1, 0.2), (2, other)]
            ]
        rows.append((3, 3, 0, design, round(left[-1])))
    return dict(zip(("low", "t", "status", "design", "n"), zip(*rows, strict=True), strict=True))


CELLS = ["--after low", "--ignore low --rounding up", "--ignore low"]


@pytest.mark.parametrize("flags", CELLS)
def test_another_cause_takes_its_units_inside_their_cells(command, write, flags):
    write(**coarse(old=0.6))
    line = f"{FIT} --column t --count n {flags} --at 2 3 --confidence 0.95 --pointwise --json"
    for row in command(line).json["rows"]:
        truth = -np.expm1(-0.2 * row["time"])
        assert row["ecdf"] == pytest.approx(truth, abs=0.02)
        # Of the units that begin a step, these shares fail in it of each cause.
        own, other = -np.expm1(-0.8) * np.array([0.25, 0.75])
        least, most = 1 - (1 - own / np.array([1, 1 - other])) ** row["time"]
        assert row["ecdf_low"] < least < truth < most < row["ecdf_high"]


@pytest.mark.parametrize("flags", CELLS)
def test_regress_stops_if_the_order_within_cells_decides(command, write, flags):
    line = "regress data.csv --column t --event status --failure 1 --count n --model hazards"
    line += f" --covariates design {flags}"
    write(**coarse(old=0.1, new=0.9))
    assert "too coarse" in command(f"{line} --running 0").error
    assert "--running VALUE" in command(line).error
    write(**coarse(old=0.3, new=0.3))
    (found,) = command(f"{line} --running 0 --json").json["coefficients"]
    assert found["ratio"] == pytest.approx(1)


@pytest.mark.parametrize("inspected", [False, True])
def test_the_library_notes_both_extremes(inspected):
    def regress(data, x):
        more = {"after": np.minimum(data["low"], x)} if inspected else {}
        options = {"event": np.equal(data["status"], 1), "counts": data["n"], "model": "hazards"}
        return ior.regress(x, {"design": data["design"]}, **options, **more)

    data = coarse(old=0.1, new=0.9)
    found = regress(data, data["t"])
    moved = np.equal(data["status"], 2) & np.less(data["t"], 3)
    early = regress(data, data["t"] - moved * (1 if inspected else 0.5))
    last, first = np.exp([found.coefficients[0], early.coefficients[0]])
    assert first < 1 < last
    shown = re.search(r"is (\S+) if they left last, and (\S+) if first", found.notes[-1])
    assert_allclose(np.array(shown.groups(), float), [last, first], 5e-3)
    alike = coarse(old=0.3, new=0.3)
    assert not regress(alike, alike["t"]).notes


def test_an_incidence_needs_no_second_failure(command, write):
    write(t=[1, 2, 3, 4, 5, 1, 4], status=[2, 1, 2, 0, 0, 2, 0], design="aaaaabb")
    line = f"{FIT} --column t --by design --at 3"
    assert_allclose(shares(command(f"{line} --json").json, [""])[:, 0], [0.2, 0])
    assert "cumulative incidence 3 20%" in command(line).text


def test_both_shares_leave_out_the_unit_that_gives_the_origin(command, write):
    write(t=range(1, 9), status=[1, 1, 2, 1, 2, 0, 1, 0])
    (row,) = command(f"{FIT} --origin min --at 2.5 --json").json["rows"]
    assert_allclose([row["incidence"], row["ecdf"]], 1 / 7)
