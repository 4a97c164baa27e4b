"""`test` and `classify`."""

import numpy as np
import pytest

import iorjax.numpy as ior
from iorjax import datasets
from iorjax._cli import testing
from iorjax._cli.text import outwards
from iorjax._cli.verdicts import _bound, suggested
from iorjax._runtime.driver import Driver

QUICK = "--seed 0 --resamples 999"
COAL = datasets.load("coal").times


def test_a_report(command):
    text = command("test --dataset genfan --seed 1").text
    for part in ("70 units, 12 failures, 58 censored", "seed 1", "omnibus", "KT", "KS"):
        assert part in text
    assert "multiscale" not in text
    assert "not proof" in text
    assert "Assume it only on other grounds" in text
    assert "--family" not in text
    assert "Note" not in text


@pytest.mark.extra
def test_a_run_repeats_from_its_seed_and_matches_the_library(command):
    line = "test --dataset coal --family ihr --trim 2 --json"
    first = command(line).json
    assert command(f"{line} --seed {first['seed']}").json == first
    (result,), options = first["results"], {"family": "ihr", "trim": 2, "rng": first["seed"]}
    for name in ("kt", "multiscale", "omnibus"):
        statistic, pvalue = ior.family_test(COAL, statistic=name, **options)
        assert result[name]["statistic"] == pytest.approx(statistic, rel=1e-9)
        assert (result[name]["pvalue"], result[name]["reject"]) == (pvalue, True)
        if name != "kt":
            found = ior.violations(COAL, statistic=name, **options)
            assert result[name]["intervals"] == found.intervals.tolist()
    assert (result["n_failures"], result["read"]["failures"]) == (188, 190)


def test_the_verdict_says_where_and_who_disagrees(command, write):
    write(life_hrs=[1, 2, 3, 4, 5, 1000], failed=[1] * 5 + [0], count=[1] * 5 + [95])
    line = f"test data.csv --event failed --count count {QUICK}"
    outcome = command(line)
    assert "the omnibus test rejects the increasing odds rate" in outcome.text
    assert "the odds rate falls somewhere between 2 and 1000 hours" in outcome.text
    assert "KT and KS disagree" in outcome.text
    assert "KT 0 1 - " in outcome.text  # a p-value of 1 has no error to show
    (note,) = command(f"{line} --json").json["results"][0]["notes"]
    assert "after the last failure" in note
    assert f"Note: {note}" in outcome.text
    named = command(f"{line} --statistic kt")
    assert "KT does not reject" in named.text
    assert "multiscale" not in command(f"{line} --statistic kt --json").json["results"][0]
    assert "kt" not in command(f"{line} --statistic multiscale --json").json["results"][0]


def test_a_rejection_by_the_others_alone_is_not_passed_over(command, write):
    write(t=[*range(1, 99), 4e3, 16e3])
    (result,) = command(f"test data.csv {QUICK} --json").json["results"]
    assert [result[name]["reject"] for name in ("omnibus", "ks")] == [False, True]
    assert "and reject" in result["verdict"]
    assert "do not assume it" in result["verdict"]
    assert "compatible" not in result["verdict"]
    assert "So do not assume IOR." in command(f"classify data.csv {QUICK}").text


@pytest.mark.parametrize(("failed", "computed"), [([1, 1, 1, 0], True), ([0, 1, 1, 1], False)])
def test_three_failures_rest_on_kt(command, write, failed, computed):
    write(t=[1, 2, 4, 9], e=failed)
    document = command(f"test data.csv --event e {QUICK} --json").json
    (result,) = document["results"]
    assert document["statistic"] == result["statistic"] == "kt"
    assert "fewer than 4 failures" in result["verdict"]
    assert (result["multiscale"] is not None) == (result["omnibus"] is not None) == computed
    named = command(f"test data.csv --event e {QUICK} --statistic multiscale")
    assert named.status == 0 if computed else "use --statistic kt" in named.error


@pytest.mark.extra
def test_a_start_is_reported_with_flags(command, write):
    write(entry=[0, 0, 2, 5, 0, 1], exit=[3, 5, 8, 12, 17, 30])
    line = f"test data.csv --entry entry --start 4 {QUICK}"
    assert (
        "Analysed: 5 units, 5 failures, 0 censored, given survival to age 4" in command(line).text
    )
    (result,) = command(f"{line} --json").json["results"]
    assert result["start"] == 4
    assert result["notes"][0].endswith("1 earlier failure. To start elsewhere, give --start.")


def test_groups_with_one_evened_design_share_a_null(command, write, monkeypatch):
    counts, run = [], Driver.run
    monkeypatch.setattr(Driver, "run", lambda s, *a: counts.append(a[1]) or run(s, *a))
    times = np.power.outer([1, 2, 2.5, 3, 3.5, 4, 7, 9], [1, 2, 3]).T
    write(g=np.repeat([1, 2, 3], 8), t=times.ravel(), e=[1, 1, 0, 0, 0, 1, 1, 0] * 3)
    found = command(f"test data.csv --by g --event e --statistic omnibus {QUICK} --json").json
    assert len(found["results"]) == 3
    assert counts.count(999) == 1


def test_a_long_wait_for_kt_and_ks_is_announced_before_it_starts(command, write, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(testing, "run_tests", interrupt)
    write(t=range(1, 201))
    for flags, warned in (("1e7", True), ("1e7 --statistic omnibus", False), ("1e4", False)):
        outcome = command(f"test data.csv --resamples {flags}")
        assert outcome.status == 130
        assert ("--statistic omnibus skips them" in outcome.err) == warned


def test_groups_of_many_sizes_share_their_programs(command, write, rng, compilations):
    def run(sizes):
        groups = np.repeat(np.arange(len(sizes)), sizes)
        write(g=groups, t=rng.random(len(groups)), e=(np.arange(len(groups)) % 4 != 1) * 1)
        return command("test data.csv --by g --event e --resamples 99 --json").json["results"]

    run([12, 100])
    compilations.clear()
    assert len(run(range(10, 200, 5))) == 38
    assert not compilations


@pytest.mark.parametrize("statistic", ["omnibus", "kt"])
@pytest.mark.usual("omnibus")
def test_classify(command, statistic):
    line = f"classify --dataset coal {QUICK}" + " --statistic kt" * (statistic == "kt")
    document = command(f"{line} --json").json
    (result,), options = document["results"], {"statistic": statistic, "n_resamples": 999, "rng": 0}
    assert (document["statistic"], result["rejected"]) == (statistic, ["dor", "ihr"])
    expected = ior.family_test(COAL, "ior", **options)
    assert result["classes"]["ior"][statistic]["pvalue"] == pytest.approx(
        expected.pvalue, abs=0.002
    )
    lower = ior.tail_index_bound(COAL, **options).lower
    assert result["tail_index"]["lower"] == lower
    assert len(result["tail_index"]["pvalue"]) == 73
    text = command(line).text
    for part in (
        "rejects DOR and IHR",
        "early failures",
        f"xi is above {lower:g}",
        "only on other grounds",
    ):
        assert part in text
    assert "wear-out" not in text


def test_classify_finds_wear_out_and_no_bound(command, write, rng):
    write(t=rng.power(3, 60))
    text = command(f"classify data.csv {QUICK}").text
    assert "The hazard rate rises somewhere between" in text
    assert "a sign of wear-out" in text
    assert "no limit on how steeply" in text
    assert "early failures" not in text


@pytest.mark.parametrize(
    ("lower", "pace"), [(-1, "grows by less than 100%"), (1, "falls, by more than 50%")]
)
def test_the_bound_on_xi_in_words(lower, pace):
    """The reference's hazard is its survival to the power ξ."""
    assert f"the hazard rate {pace} for each halving of the survivors" in _bound(lower, 0.05)


@pytest.mark.parametrize(
    ("rejected", "best"),
    [("", "ior"), ("dor dhr", "ihr"), ("ihr dhr", "ior"), ("ior dor ihr dhr", None)],
)
def test_the_class_to_estimate_in(rejected, best):
    assert suggested(rejected.split()) == best


@pytest.mark.parametrize(
    ("ends", "shown"),
    [
        ((1.23456, 8.60001), "1.234 8.601"),
        ((0, 0.1 + 0.2), "0 0.3"),
        ((100001.26, 100003.71), "100001.2 100003.8"),
        ((12345, np.inf), "12340 inf"),
    ],
)
def test_a_range_is_rounded_outwards(ends, shown):
    assert outwards(*ends) == shown.split()
