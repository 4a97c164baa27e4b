"""Time and memory for data from inspections. The peer is the same work on exact times."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import iorjax.numpy as ior
from benchmarks.harness import peak_megabytes, print_machine, print_table, race

WORK = {
    "fit": ior.fit,
    "band": partial(ior.confidence_band, n_resamples=199, rng=0),
    "test": partial(ior.ior_test, statistic="omnibus", n_resamples=199, rng=0),
}


def inspected(n: int, periods: list[float]) -> tuple[dict, dict]:
    """Exact times up to age 1.8, and the same as seen by inspections with one of these periods."""
    rng = np.random.default_rng(0)
    life, period = rng.weibull(1.5, n), rng.choice(periods, n)
    found, event = np.round(period * np.ceil(life / period), 9), life < 1.8
    seen = {"x": np.where(event, found, 1.8), "after": np.round(found - period, 9), "event": event}
    return {"x": np.minimum(life, 1.8), "event": event}, seen


def rows() -> Iterator[list[str]]:
    for label, periods in (("one schedule", [0.2]), ("two that overlap", [0.2, 0.3])):
        for name in list(WORK)[: 4 - len(periods)]:
            cells = []
            for n in (10**4, 10**5, 10**6):
                exact, seen = (partial(WORK[name], **data) for data in inspected(n, periods))
                peer, ours = race({"exact": exact, "seen": seen}, 1).values()
                cells.append(f"{ours:.2f} s ({ours / peer:.1f})")
            program = f"from benchmarks.inspections import *; data = inspected({n}, {periods})[1]"
            peak = peak_megabytes(f"{program}; WORK[{name!r}](**data)")
            yield [label, name, *cells, f"{peak:.0f}"]


def own_schedules(n: int) -> dict:
    """Units that are each inspected at ages of their own, about one scale apart, up to age 3."""
    rng = np.random.default_rng(0)
    life, period, phase = rng.weibull(1.5, n), rng.uniform(0.5, 1.5, n), rng.random(n)
    last_working = period * (np.floor(np.minimum(life, 3) / period - phase) + phase)
    found = last_working + period
    return {"x": np.where(found <= 3, found, np.inf), "after": np.maximum(last_working, 0)}


def likelihood_rows() -> Iterator[list[str]]:
    for family in ("ior", None):
        cells = []
        for n in (10**4, 10**5, 10**6):
            fit = partial(ior.fit, **own_schedules(n), family=family)
            cells.append(f"{race({'fit': fit}, 1)['fit']:.2f} s")
        yield [family or "none", *cells]


if __name__ == "__main__":
    print_machine()
    header = ["inspections", "work", "n = 10⁴", "10⁵", "10⁶", "MB at 10⁶"]
    print_table("In brackets, our time over that for exact times.", header, rows())
    header = ["class", "n = 10⁴", "10⁵", "10⁶"]
    print_table("A fit, if each unit has its own schedule.", header, likelihood_rows())
