"""A seeded part of benchmarks/together.py, and proof that it notices a fault."""

import jax
import numpy as np
import pytest

from benchmarks.together import (
    DELICATE,
    LEVEL,
    Design,
    Outcome,
    faults,
    noise_of,
    random_design,
    run,
)
from iorjax._band import knots
from tests.helpers import extra

SHARP = {
    "complete": Design("ior", 100),
    "trimmed, from a start": Design("dhr", 100, trim=3, start=0.8),
}
"""Designs whose level is exact. Most of their samples share a null, so thousands cost little."""


@pytest.mark.parametrize("design", SHARP.values(), ids=SHARP)
@pytest.mark.usual("complete")
def test_an_exact_level_is_neither_too_high_nor_too_low(design, rng):
    outcome = run(design, rng, samples=4000, resamples=3999, tests=["omnibus", "ks"])
    assert not list(faults(design, outcome))
    assert noise_of(outcome) < 0.021
    assert min(outcome.rejections.values()) > LEVEL - noise_of(outcome)


@pytest.mark.parametrize("design", DELICATE.values(), ids=DELICATE)
@pytest.mark.extra
def test_options_that_are_easy_to_get_wrong_together(design, rng):
    assert not list(faults(design, run(design, rng, tests=["ks"])))


@pytest.mark.parametrize("number", extra(*range(2)))
def test_random_options(number):
    rng = np.random.default_rng([1, number])
    design = random_design(rng)._replace(n=100)
    assert not list(faults(design, run(design, rng, tests=["omnibus", "ks"])))


@pytest.fixture
def risk_at_the_record(monkeypatch):
    """A fault of 0.2.0: each rounded failure has the number at risk at its recorded time."""
    right = knots._at_risk

    def wrong(times, cells, units, failures, horizon, path):
        return right(times, cells, units, failures._replace(low=failures.high), np.inf, path)

    monkeypatch.setattr(knots, "_at_risk", wrong)
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.mark.extra
@pytest.mark.usefixtures("risk_at_the_record")
def test_a_band_that_is_a_little_too_narrow_is_caught(rng):
    # The fault grows with n. At this size the band still covers most of the time.
    design = DELICATE["exact censoring, rounded up"]._replace(n=160)
    outcome = run(design, rng, tests=[])
    assert outcome.coverage > 0.75
    assert f"the band covers {outcome.coverage:.2f}" in faults(design, outcome)


def test_each_kind_of_fault_is_reported():
    assert len(list(faults(Design(), Outcome(400, 499, {"kt": 0.17}, 0.83, 0.8, 0.8, np.nan)))) == 5
