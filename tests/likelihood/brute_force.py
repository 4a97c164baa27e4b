"""The likelihood from its definition, maximised by SciPy, and random samples to try it on."""

import numpy as np
from scipy import optimize, stats

XI = np.array([0.0, 0.0, 0.4, 1.0, 1.0, 4.0])
"""One for each sample of a batch, so that a single program serves them all."""


def draw(rng, cells, spread=1.5, n=12):
    """A batch with ties, censoring, weights, masked rows and, with `cells`, every kind of cell."""
    shape = (len(XI), n)
    x = np.ceil(16 * rng.weibull(1.3, shape)) / 4
    event = rng.random(shape) < 0.75
    event[:, 0] = True
    weights = rng.choice([0, 0.5, 1, 1, 3], shape)
    weights[:, :2] = 1
    # One unit outlives all cells, so that the best rates are finite.
    x[:, 1], event[:, 1] = x.max(axis=1) + 0.25, not cells
    data = {"x": x, "event": event, "weights": weights}
    data["log_risk"] = np.round(rng.uniform(-spread, spread, shape) * 8) / 8
    if cells:
        data["after"] = np.maximum(x - rng.choice([0, 0.25, 1, 2, 99], shape), 0)
    return data


def one(data, i):
    return {name: values[i] for name, values in data.items()}


def value(rates, knots, xi, x, event, weights, log_risk, after=None):
    odds = np.append(0, np.cumsum(rates * np.diff(knots)))
    risk, law = np.exp(log_risk), stats.genpareto(xi)
    low = x if after is None else np.where(event, after, x)
    at_low, at_high = risk * np.interp(low, knots, odds), risk * np.interp(x, knots, odds)
    rate = rates[np.maximum(np.searchsorted(knots, x) - 1, 0)]
    chance = np.where(low < x, law.sf(at_low) - law.sf(at_high), risk * rate * law.pdf(at_high))
    return weights @ np.log(np.maximum(np.where(event, chance, law.sf(at_low)), 1e-300))


def maximum(xi, increasing, **data):
    """The greatest log-likelihood, over the steps between the logarithms of the rates."""
    data = {name: values[data["weights"] > 0] for name, values in data.items()}
    x, event = data["x"], data["event"]
    knots = np.unique(np.r_[0, x[event], data.get("after", x)[event], x.max()])

    def loss(steps):  # from the largest rate down, so that the others can reach 0
        rates = np.exp(-np.cumsum(steps))
        return -value(rates[::-1] if increasing else rates, knots, xi, **data)

    bounds = [(-30, 30)] + [(0, 30)] * (len(knots) - 2)
    options = {"ftol": 1e-13, "gtol": 1e-8}
    start = np.full(len(bounds), 0.05)
    return -optimize.minimize(loss, start, bounds=bounds, options=options).fun
