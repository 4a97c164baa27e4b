"""Columns that no flag names: those that would change the answer stop, and covariates do not."""

import re

import pytest

from iorjax._cli.arguments import UsageError
from tests.helpers import ROOT

BINARY, WORDS = "1 0 0 1 1", "failed censored failed failed censored"


def table(**columns):
    """The times 150 to 550, and other columns whose cells are given with spaces between them."""
    rows = zip(range(150, 600, 100), *(cells.split(" ") for cells in columns.values()), strict=True)
    return "\n".join(",".join(map(str, row)) for row in [("t", *columns), *rows])


@pytest.mark.parametrize(
    ("name", "cells", "flag"),
    [
        *(
            (name, BINARY, "--event")
            for name in ("status", "CNSR", "fustat", "E", "arrest", "tumor")
        ),
        *((name, BINARY, "--event") for name in ("treatment failure", "Décès", "Ereignis")),
        ("condition", "OK NG NG OK NG", "--event"),
        ("remark", "vivant décédé vivant vivant décédé", "--event"),
        *((name, "1 30 2 1 7", "--count") for name in ("Stückzahl", "pcs", "number of bulbs")),
        ("entrée", "0 20 300 0 5", "--entry"),
        ("serial", "P1 p1 P2 P3 P4", "keep one row"),
        ("status", "1 2 2 1 2", "--event"),
        ("status", "0 1 2 1 0", "--event"),
        ("failed", "0 0 0 0 0", "--event"),
        ("failed", "x  x  x", "--event"),
        ("remark", WORDS, "--event"),
        ("type", "F S F S S", "--event"),
        ("event type", "0 1 2 1 0", "--event"),
        ("OS_STATUS", "1:DECEASED 0:LIVING 0:LIVING 0:LIVING 1:DECEASED", "--event"),
        ("Number of fans", "1 30 2 1 7", "--count"),
        ("Failure mode", "wear seal  seal wear", "--event"),
        *(
            (name, "1 30 2 1 7", "--count")
            for name in ("n", "Qty", "Number in State", "No. of units")
        ),
        ("count", "1 0 1 2 1", "--count"),
        ("deaths", "3 0 1 4 1", "--count"),
        *((name, "2 0 4 0 40", "--survivors") for name in ("suspensions", "n.censor", "withdrawn")),
        *((name, "50 41 25 10 3", "--at-risk") for name in ("n.risk", "Number at risk", "AtRisk")),
        *(
            (name, "0 20 300 0 5", "--entry")
            for name in ("EntryAge", "tstart", "t0", "age at entry")
        ),
        ("Truncation Hours", "0 20 300 0 5", "--entry"),
        ("last_ok", "100 200 300 400 500", "--after"),
        ("patient", "1 1 2 3 3", "keep one row"),
    ],
)
def test_a_column_that_would_change_the_answer(load, sample, saved, name, cells, flag):
    content = saved(table(**{name: cells}))
    with pytest.raises(ValueError, match=f"{flag}.*--ignore '?{re.escape(name)}"):
        load(content, "--column t")
    assert sample(content, f"--ignore '{name}'") == [[150, 250, 350, 450, 550]]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *(
            (name, BINARY)
            for name in ("sex", "treatment", "smoker", "prior", "surgery", "ER status")
        ),
        *((name, "1 2 2 1 2") for name in ("Gender", "arm", "rx", "chamber", "marital status")),
        *((name, "3 0 12 1 3") for name in ("nodes", "cell count", "number of children", "risk")),
        *((name, "40 60 60 80 40") for name in ("temperature", "Frequency (Hz)", "start weight")),
        *((name, "61 45 70 45 52") for name in ("age", "age at entry", "patient bmi", "pat.karno")),
        *((name, BINARY) for name in ("radiation", "annealed", "Raucher", "prior drug failure")),
        *((name, "3 0 12 1 7") for name in ("wt.loss", "passengers", "operating current")),
        ("age at death", "3 5 5 7 9"),
        ("estado civil", "casado soltero casado casado soltero"),
        ("KRAS status", "wt mut wt wt mut"),
        ("number", "1 2 3 4 5"),
        ("serial number", "17 4 9 22 5"),
        ("operator id", "1 1 2 2 2"),
        ("start year", "2001 2003 2001 2004 2002"),
        ("state", "NY CA NY TX CA"),
        ("employment", "working retired working working retired"),
        ("failure mode", "wear seal wear seal wear"),
        ("eye", "left right left left right"),
        ("maintenance", "interval condition interval interval condition"),
        # These are what they seem, and change nothing.
        ("count", "1 1 1 1 1"),
        ("entry", "0 0 0 0 0"),
        ("failed", "1 1 1 1 1"),
        ("censored", "no no no no no"),
        ("at risk", "5 4 3 2 1"),
    ],
)
def test_a_column_that_would_not(load, name, cells):
    data, notes = load(table(**{name: cells}), "--column t")
    assert (data.groups[0].failures, notes) == (5, [])


def test_a_trials_covariates_stop_nothing(load):
    content = (ROOT / "iorjax/datasets/gbsg2.csv").read_text()
    assert load(content, "--column days --event failed")[0].groups[0].failures == 299
    assert load(content, "--column days --ignore failed")[0].groups[0].failures == 686
    with pytest.raises(ValueError, match=r"give --ignore failed$"):
        load(content, "--column days")


def test_of_several_answers_only_one_named_as_an_event_is_a_status(load):
    answers = {"fin": BINARY, "wexp": "0 0 1 1 0", "paro": "1 1 0 1 0"}
    assert load(table(**answers), "--column t")[0].groups[0].failures == 5
    with pytest.raises(ValueError, match=r"give --ignore arrest$"):
        load(table(**answers, arrest=BINARY), "--column t")


def test_every_doubt_is_named_at_once(load):
    content = "hours,failures,suspensions\n100,3,2\n200,1,4\n300,,40\n"
    with pytest.raises(ValueError, match=r"--count failures.*--survivors suspensions"):
        load(content, "--column hours")
    assert load(content, "--count failures --survivors suspensions")[0].groups[0].units == 50


def test_the_whole_file_shows_a_status_and_the_chosen_rows_whether_it_matters(load):
    content = table(arm="a b b a a", relapse=BINARY)
    assert load(content, "--column t --where arm=a")[0].groups[0].failures == 3
    for rows in ("arm=b", "arm=b --where t=250"):
        with pytest.raises(ValueError, match="--event relapse"):
            load(content, f"--column t --where {rows}")
    with pytest.raises(ValueError, match="looks like a status"):
        load(table(status=WORDS), "--where status=censored")


def test_a_status_that_agrees_with_the_times_changes_nothing(sample):
    content = "t,status\n5,failed\n8+,running\n9,failed\n"
    assert sample(content) == [[5, 8, 9], [1, 0, 1]]
    with pytest.raises(ValueError, match="--event status"):
        sample(content.replace("9,failed", "9,running"))


def test_an_entry_has_the_unit_of_the_lifetimes(load, sample):
    content = "hours,{}\n100,3\n200,12\n"
    with pytest.raises(ValueError, match="--entry 'initial hours'"):
        load(content.format("initial hours"), "--column hours")
    for name in ("initial", "start month"):
        assert sample(content.format(name), "--column hours") == [[100, 200]]


def test_an_end_that_the_rounding_gives_already(load, sample):
    content, flags = "from,to\n0,1\n1,2\n", "--column to --rounding up --step"
    assert sample(content, f"{flags} 1") == [[1, 2]]
    with pytest.raises(ValueError, match="--after from"):
        load(content, f"{flags} 0.5")


def test_dates_of_entry(load):
    content = "born,enrolled,died\n1950-01-01,1990-01-01,2000-01-01\n"
    with pytest.raises(ValueError, match="--entry enrolled"):
        load(content, "--since born --column died")
    same = content.replace("1990", "1950")
    assert load(same, "--since born --column died")[0].groups[0].entry is None


def test_groups_that_are_outcomes(load):
    content = table(mode="seal Censored wear seal Censored", failed="1 0 1 1 0")
    for flags in ("--ignore failed", "--event failed"):
        with pytest.raises(ValueError, match=r"in place of --by.*--ignore mode"):
            load(content, f"--by mode {flags}")
    assert len(load(content, "--by mode --event failed --ignore mode")[0].groups) == 3


def test_what_cannot_be_ignored(load):
    with pytest.raises(ValueError, match="--ignore 'size' names no column"):
        load(table(), "--ignore size")
    with pytest.raises(UsageError, match="named by both"):
        load(table(e=BINARY), "--event e --ignore e")


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("death,last\n5,5\n0,8\n4,2", "", "row 3.*age 0.*--event"),
        ("death,last\n5,5\n0,8\n4,2", "--ignore last", "row 3.*age 0"),
        ("death,last\n5,9\n,8", "", "row 2.*seen later.*--ignore last"),
        ("death,last,status\n5,5,Dead\n,8,Dead\n,7,Alive", "", "--event status"),
        ("death,last,status\n5,5,Dead\n,,Dead\n,7,Alive", "", "--event status"),
        ("death,last,status\n5,5,1\n,8,1\n,7,0", "", "--event status"),
        ("death,last,status\n5,5,Dead\n,8,Dead", "--event status", "row 3.*is no time"),
        ("death,last,status\n5,5,Dead\n,,Dead\n,7,Alive", "--event status", "row 3.*is no time"),
        ("death,last,status\n5,5,Dead\n9,8,Alive", "--event status --failure dead", "otherwise"),
        ("death_days,last_months\n500,\n,8\n400,2", "", "different units.*days.*months"),
        ("deathdays,lastmonths\n500,\n,8", "", "different units.*days.*months"),
        ("Tod (Tage),Kontakt (Monate)\n500,\n,8", "", "different units.*days.*months"),
        ("death,last\n365,11\n,8\n610,15", "", "different units"),
        ("death,last\n365,\n,8\n610,\n,20", "", "different units"),
        ("death,last\n9999,100\n50,50", "", "row 2.*stand for no failure"),
        ("death,last\nunknown,100\n50,50\n,70", "", "row 2.*failure with no time"),
        ("death,last,cause\n5,,heart\n,8,\n,7,cancer", "", "--event cause"),
        ("death (h),last (d)\n500,\n,8", "", "different units.*hours.*days"),
        ("death,last\n365,12\n,8\n610,20", "", "30.5 times.*different units"),
    ],
)
def test_two_columns_of_times_that_disagree(load, saved, content, flags, message):
    with pytest.raises(ValueError, match=message):
        load(saved(content), f"--column 1 --last-seen 2 {flags}")


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("death,last,status\n5,5,Dead\n0,8,Alive", "--event status"),
        ("death,last,status\n5,5,2\n,8,1", ""),
        ("death,last\n5,9\n,8", "--ignore last"),
        ("relapse,last\n5,9\n,8", ""),
        ("death_days,last (d)\n5,2\n,8", ""),
    ],
)
def test_two_columns_of_times_that_agree(sample, content, flags):
    assert sample(content, f"--column 1 --last-seen 2 {flags}") == [[5, 8], [1, 0]]
