"""A seeded part of benchmarks/together.py."""

import numpy as np
import pytest

from benchmarks.together import DELICATE, Design, Outcome, faults, random_design, run
from tests.helpers import extra


@pytest.mark.usual("a start")
@pytest.mark.parametrize("design", DELICATE.values(), ids=DELICATE)
def test_options_that_are_easy_to_get_wrong_together(design, rng):
    assert not list(faults(design, run(design, rng, samples=32, tests=["ks"])))


@pytest.mark.parametrize("number", extra(*range(2)))
def test_random_options(number):
    rng = np.random.default_rng([1, number])
    design = random_design(rng)._replace(n=1000)
    assert not list(faults(design, run(design, rng, samples=60, tests=["omnibus", "ks"])))


def test_each_kind_of_fault_is_reported():
    assert len(list(faults(Design(), Outcome(400, 499, {"kt": 0.17}, 0.83, 0.8, np.nan)))) == 4
