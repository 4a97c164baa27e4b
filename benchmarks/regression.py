"""Regressions against known truths: coefficients, bounds on curves, and what a class is worth."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

import iorjax
import iorjax.numpy as ior
from benchmarks.harness import print_machine, print_table

BASELINES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "LL(2), inside IOR": np.sqrt,
    "exponential, inside IOR": np.log1p,
    "LL(1), on the borderline": lambda odds: odds,
    "LL(0.7), outside IOR": lambda odds: odds ** (1 / 0.7),
}
"""The age at which each baseline reaches given odds. For Cox's model, a cumulative hazard."""
RECORDS = {
    "exact": (False, False),
    "rounded": (True, False),
    "late entry": (False, True),
    "both": (True, True),
}
MODELS = ("odds", "hazards")
Data = dict[str, Any]


def draw(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    baseline: str,
    model: str = "odds",
    rounded: bool = False,
    late: bool = False,
    first_entry: float = 0,
) -> Data:
    """One normal covariate whose coefficient is 1, and exponential censoring of about a third.

    With late entry, half of the units are first seen at up to the median age.
    """
    age_at = BASELINES[baseline]
    median = 1 if model == "odds" else np.log(2)
    covariate = rng.normal(size=shape)
    risk = np.exp(covariate)
    at_entry = first_entry + late * (rng.random(shape) < 0.5) * rng.uniform(0, median, shape)
    hazard = rng.exponential(size=shape)
    if model == "odds":
        life = age_at(((1 + risk * at_entry) * np.exp(hazard) - 1) / risk)
    else:
        life = age_at(at_entry + hazard / risk)
    entry = age_at(at_entry)
    seen = entry + rng.exponential(3 * age_at(median), shape)
    data = {"covariates": covariate[..., None]}
    if rounded:  # the units are inspected at every quarter of the median
        step = age_at(median) / 4
        life, seen = np.ceil(life / step) * step, np.ceil(seen / step) * step
        data |= {"rounding": "up", "step": step} if late else {}
    data |= {"x": np.minimum(life, seen), "event": life <= seen}
    return data | ({"entry": entry} if late or first_entry else {})


def summary(result: iorjax.Regression) -> tuple[float, float, float, int]:
    """The mean coefficient, its coverage and root mean square error, and the samples with none."""
    beta, low, high = (np.ravel(a) for a in (result.coefficients, result.low, result.high))
    found = np.isfinite(beta)
    covered = np.mean((low <= 1) & (high >= 1), where=found)
    return np.nanmean(beta), covered, np.nanmean((beta - 1) ** 2) ** 0.5, np.sum(~found)


def coefficient_rows(samples: int = 4000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(1)
    for model, records, n in product(MODELS, RECORDS, (50, 200)):
        found = []
        for baseline in ("LL(2), inside IOR", "LL(0.7), outside IOR"):
            data = draw(rng, (samples * 50 // n, n), baseline, model, *RECORDS[records])
            found.append(summary(iorjax.regress(**data, model=model)))
        means, covered, _, lost = np.transpose(found)
        cells = (" and ".join(f"{a:.3f}" for a in pair) for pair in (means, covered))
        yield [model, records, n, *cells, int(lost.sum())]


def inspection_rows(samples: int = 400, n: int = 200) -> Iterator[list[Any]]:
    """Failures that are found at inspections, which end at the age 3."""
    rng = np.random.default_rng(5)
    for model, schedule in product(MODELS, ("every 0.5", "its own period", "one inspection")):
        shape = (samples, n)
        covariate = rng.normal(size=shape)
        hazard = rng.exponential(size=shape)
        life = np.sqrt((np.expm1(hazard) if model == "odds" else hazard) / np.exp(covariate))
        period = rng.uniform(0.5, 1.5, shape) if schedule == "its own period" else 0.5
        found = np.ceil(life / period) * period
        after, last = found - period, np.floor(3 / period) * period
        if schedule == "one inspection":
            last = rng.uniform(0, 3, shape)
            found, after = np.maximum(life, last), np.zeros(shape)
        data = {"after": after.clip(0), "event": found <= last, "model": model}
        mean, covered, _, lost = summary(
            iorjax.regress(np.minimum(found, last), covariate[..., None], **data)
        )
        yield [model, schedule, f"{mean:.2f}", f"{covered:.2f}", lost]


def class_rows(samples: int = 1000) -> Iterator[list[Any]]:
    rng = np.random.default_rng(2)
    shares = np.array([0.02, 0.1, 0.5])
    for n, baseline in product((50, 200), BASELINES):
        data = draw(rng, (samples, n), baseline)
        ages = BASELINES[baseline](shares / (1 - shares))
        free, in_class = iorjax.regress(**data), iorjax.regress(**data, family="ior", ties="keep")
        (_, _, error, _), (mean, covered, own_error, _) = summary(free), summary(in_class)
        free, in_class = (
            np.nanmean((result.given(0.0).cdf(ages) - shares[None]) ** 2, axis=0) ** 0.5
            for result in (free, in_class)
        )
        curves = ", ".join(f"{ratio:.2f}" for ratio in in_class / free)
        yield [baseline, n, f"{mean:.2f}", f"{covered:.2f}", f"{own_error / error:.2f}", curves]


def bound_rows(samples: int = 300) -> Iterator[list[Any]]:
    rng = np.random.default_rng(3)
    covariates = np.array([-1.0, 0, 1])
    for model, records, n in product(MODELS, ("exact", "rounded", "late entry"), (50, 200)):
        # On the grid of the rounded ages, and off it.
        ages = np.array([0.05, 0.25, 1, 1.9]) * (1 if model == "odds" else np.log(2))
        odds = np.outer(np.exp(covariates), ages)
        truth = odds / (1 + odds) if model == "odds" else -np.expm1(-odds)
        covered = []
        for _ in range(samples):
            data = draw(rng, (n,), "LL(1), on the borderline", model, *RECORDS[records])
            low, high = ior.regress(**data, model=model).given(covariates).bounds(ages)
            covered.append(np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high)))
        shares = np.nanmean(covered, axis=0)
        yield [model, records, n, f"{shares.min():.3f}", f"{np.median(shares):.3f}"]


def first_entry_rows(samples: int = 500) -> Iterator[list[Any]]:
    rng = np.random.default_rng(4)
    for model, share in product(MODELS, (0.02, 0.1, 0.3)):
        odds = share / (1 - share) if model == "odds" else -np.log1p(-share)
        data = draw(rng, (samples, 200), "LL(1), on the borderline", model, first_entry=odds)
        yield [model, share, f"{summary(iorjax.regress(**data, model=model))[0]:.2f}"]


if __name__ == "__main__":
    print_machine()
    print_table(
        "A coefficient of 1, with a baseline inside IOR and one outside it.",
        ["model", "records", "n", "mean", "95% interval covers", "samples with no result"],
        coefficient_rows(),
    )
    print_table(
        "The same for 200 units whose failures are found at inspections.",
        ["model", "schedule", "mean", "95% interval covers", "samples with no result"],
        inspection_rows(),
    )
    print_table(
        "Assuming IOR. The errors are root mean squares, over those with no class.",
        ["baseline", "n", "mean", "covers", "coefficient's error", "F's at 2%, 10% and 50%"],
        class_rows(),
    )
    print_table(
        "The coverage of 95% bounds on the curves of three units, at four ages.",
        ["model", "records", "n", "worst", "median"],
        bound_rows(),
    )
    print_table(
        "Every unit enters at the age by which a share has failed. The model holds from age 0.",
        ["model", "share", "mean coefficient"],
        first_entry_rows(),
    )
