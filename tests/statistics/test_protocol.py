"""A statistic defined here gets its null, test, power, report and picture from one entry."""

from typing import ClassVar, get_args

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from matplotlib.figure import Figure

import iorjax
import iorjax.numpy as ior
from iorjax import _catalogue
from iorjax._arrays.lanes import following
from iorjax._cli.main import main
from iorjax._statistics.choice import kinds
from iorjax._statistics.protocol import Statistic
from iorjax.plot._results import _LOOKS
from tests.helpers import margin


class LastShare(Statistic):
    """The share of the total time on test that comes before the last failure alone."""

    provides: ClassVar = {"last": ()}

    def bind(self, view, path):
        is_last = (view.risk.at_risk > 0) & (following(view.risk.at_risk, 0) == 0)

        def values(rise):
            return {
                "last": jnp.sum(rise * is_last, 0, keepdims=True) / jnp.sum(rise, 0, keepdims=True)
            }

        return values


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    entry = _catalogue.Entry(f"{__name__}:LastShare", "Last", "the last test")
    monkeypatch.setitem(_catalogue.STATISTICS, "last", entry)
    monkeypatch.setitem(_LOOKS, "last", (":", "#123456"))


# For exponential lifetimes the rises are independent and alike, so that the share is a beta.
EXACT, OPTIONS = scipy.stats.beta(1, 9), {"statistic": "last", "family": "ihr"}


def test_its_null_and_test(key):
    for null in (
        ior.null_distribution(10, rng=0, **OPTIONS),
        iorjax.null_distribution(key, 10, **OPTIONS),
    ):
        assert scipy.stats.kstest(null, EXACT.cdf).pvalue > 1e-3
    x = np.r_[1.0:10, 20]
    for result in (ior.family_test(x, rng=0, **OPTIONS), iorjax.family_test(key, x, **OPTIONS)):
        assert result.statistic == pytest.approx(11 / x.sum())
        assert result.pvalue == pytest.approx(EXACT.sf(11 / x.sum()), abs=margin(0.2, 9999))


def test_its_power(rng, key):
    x = np.sort(rng.weibull(0.5, (10**5, 10)))
    expected = np.mean((x[:, -1] - x[:, -2]) / x.sum(1) > EXACT.isf(0.05))
    law = iorjax.distributions.Weibull(0.5)
    for found in (ior.power(law, 10, rng=0, **OPTIONS), iorjax.power(key, law, 10, **OPTIONS)):
        assert found.power == pytest.approx(expected, abs=4.4 * float(found.stderr))


def test_the_command_and_the_pictures_show_it(tmp_path, capsys):
    (tmp_path / "data.csv").write_text("t\n" + "\n".join(map(str, [*range(1, 10), 200])))
    assert main(["test", str(tmp_path / "data.csv"), "--family=ihr", "--statistic=last"]) == 0
    report = capsys.readouterr().out
    assert "\nLast " in report
    assert "the last test rejects" in report
    rates = {"last": iorjax.RejectionRate(np.array([0.1, 0.2]), np.zeros(2))}
    (line,) = iorjax.plot.power([1, 2], rates, ax=Figure().subplots()).lines
    assert (line.get_label(), line.get_linestyle(), line.get_color()) == ("Last", ":", "#123456")


def test_the_catalogue_agrees_with_its_classes_and_its_type():
    names = {*_catalogue.STATISTICS}
    assert {name for kind in kinds() for name in kind.provides} == names
    assert {*get_args(_catalogue.StatisticName), "last"} == names
