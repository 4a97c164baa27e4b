"""The likelihoods with a baseline of any shape, from their definitions, and samples to try."""

import numpy as np
from scipy import optimize

SHAPE = (6, 24)
"""That of every batch, so that the tests share their programs."""


def draw(rng, *extras, spread=1.0):
    """A batch with ties and censoring, and any of "entry", "strata" and whole "weights"."""
    log_risk = spread * rng.normal(size=SHAPE)
    life = np.exp(rng.logistic(size=SHAPE) - np.clip(log_risk, -3, 3)) ** 0.5
    data = {"x": np.ceil(6 * life) / 4, "event": rng.random(SHAPE) < 0.75, "log_risk": log_risk}
    if "entry" in extras:
        late = rng.random(SHAPE) < 0.4
        data["entry"] = late * np.floor(4 * data["x"] * rng.uniform(0, 1.1, SHAPE)) / 4
        data["entry"] = np.minimum(data["entry"], data["x"])
    if "strata" in extras:
        data["strata"] = rng.choice([-7, 3], SHAPE)
    if "weights" in extras:
        data["weights"] = rng.choice([0.0, 1, 1, 1, 2, 3], SHAPE)
    return data


def strata_of(x, event, log_risk, entry=None, strata=None, weights=None):
    """For each stratum of one sample: its units, with a row of its own for each."""
    entry = np.full(len(x), -1) if entry is None else entry
    copies = (np.ones(len(x)) if weights is None else weights).astype(int) * (entry < x)
    strata = np.zeros(len(x)) if strata is None else strata
    for stratum in np.unique(strata):
        rows = np.repeat(np.arange(len(x)), copies * (strata == stratum))
        yield x[rows], event[rows], np.exp(log_risk[rows]), entry[rows]


def cox(exact_ties=False, **data):
    """The partial likelihood, by Efron's rule or else by Breslow's."""
    total = 0
    for x, event, risk, entry in strata_of(**data):
        for age in np.unique(x[event]):
            tied = risk[event & (x == age)]
            gone = np.arange(len(tied)) / len(tied) * (not exact_ties)
            at_risk = risk[(entry < age) & (x >= age)].sum() - gone * tied.sum()
            total += np.log(tied / at_risk).sum()
    return total


def best_odds(x, event, risk, entry, exact_ties=False):
    """One stratum's greatest log-likelihood under proportional odds, its ages, and its jumps."""
    ages, counts = np.unique(x[event], return_counts=True)
    if not len(ages):
        return 0, ages, ages
    survived = np.array([((entry < a) & ((x > a) | ((x == a) & ~event))).any() for a in ages])
    in_cell = (counts > 1) & (not exact_ties) & (survived | (ages == ages[-1]))
    own = np.minimum(np.searchsorted(ages, x), len(ages) - 1)

    def loss(log_jumps):
        jumps = np.exp(log_jumps)

        def survival(passed):
            return 1 / (1 + risk * (passed @ jumps))

        after, before = survival(ages <= x[:, None]), survival(ages < x[:, None])
        failure = risk * jumps[own] * after * np.where(in_cell[own], before, after)
        return -np.log(np.where(event, failure, after) / survival(ages <= entry[:, None])).sum()

    start = np.full(len(ages), -2.0)
    options = {"ftol": 1e-15, "gtol": 1e-9}
    best = optimize.minimize(loss, start, bounds=[(-40, 40)] * len(ages), options=options)
    return -best.fun, ages, np.exp(best.x)


def odds(exact_ties=False, **data):
    return sum(best_odds(*stratum, exact_ties)[0] for stratum in strata_of(**data))


def concordance(**data):
    agreeing = pairs = 0
    for x, event, risk, entry in strata_of(**data):
        for age, own in zip(x[event], risk[event], strict=True):
            others = risk[(entry < age) & ((x > age) | ((x == age) & ~event))]
            agreeing += np.sum(others < own) + np.sum(others == own) / 2
            pairs += len(others)
    return agreeing / pairs


def for_each(function, data, **options):
    """A function of one sample, for each of a batch."""
    samples = [{name: values[i] for name, values in data.items()} for i in range(SHAPE[0])]
    return np.array([function(**sample, **options) for sample in samples])
