"""The definitions, by brute force and in exact arithmetic. It shares no code with the package."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np

FAMILIES = {"ior": (1, True), "dor": (1, False), "ihr": (0, True), "dhr": (0, False)}


def envelope(points, at, pick):
    """The highest (pick=max) or lowest (pick=min) that a point or chord reaches at an abscissa."""
    heights = [y for x, y in points if x == at]
    for (x0, y0), (x1, y1) in itertools.permutations(points, 2):
        if x0 < at < x1:
            heights.append(y0 + (y1 - y0) * (at - x0) / (x1 - x0))
    return pick(heights)


def reference_cdf(xi, y):
    if xi == 0:
        return 1 - math.exp(-y)
    return 1 - max(1 + xi * float(y), 0) ** (-1 / xi)


def reference_quantile(xi, p):
    return -math.log(1 - p) if xi == 0 else ((1 - p) ** -xi - 1) / xi


class Oracle:
    """One sample, in the family with a whole-number ξ."""

    def __init__(self, x, event=None, trim=0, xi=1, increasing=True, entry=None):
        self.xi, self.increasing = xi, increasing
        event = [True] * len(x) if event is None else event
        units = sorted((Fraction(float(t)), not failed) for t, failed in zip(x, event, strict=True))
        if trim:
            units = units[:-trim] + [(units[-trim - 1][0], True)] * trim
        self.end, self.complete = units[-1][0], not units[-1][1]
        self.times, self.p, self.transform, self.spacings, self.free = [0], [0], [0], [], []
        entries = [Fraction(float(a)) for a in ([] if entry is None else entry)]
        self.at_risk = []

        def time_on_test(time):
            spans = [min(t, time) - min(t, self.times[-1]) for t, _ in units]
            return sum(spans) - sum(min(a, time) - min(a, self.times[-1]) for a in entries)

        for i, (time, censored) in enumerate(units):
            if censored:
                continue
            at_risk, survival = (
                len(units) - i - sum(a >= time for a in entries),
                1 - Fraction(self.p[-1]),
            )
            on_test = time_on_test(time)
            self.at_risk.append(at_risk)
            self.spacings.append(on_test / at_risk)
            self.free.append(survival / at_risk / survival ** (1 + xi))
            self.transform.append(self.transform[-1] + survival ** (1 + xi) * on_test / at_risk)
            self.p.append(self.p[-1] + survival / at_risk)
            self.times.append(time)
        self.slopes = self._slopes(self.transform)
        # The closing row: time on test after the last failure.
        self.after, last = time_on_test(self.end), self.times[-1]
        self.outliving = sum(t > last for t, _ in units) - sum(a > last for a in entries)

    def _slopes(self, heights):
        points = list(zip(self.p, heights, strict=True))
        hull = [envelope(points, p, max if self.increasing else min) for p in self.p]
        return list(np.diff(hull) / np.diff(self.p))

    def rows(self):
        """r and d, with the closing row."""
        closing = [(self.outliving, self.after / self.outliving)] if self.after else []
        return np.array([*zip(self.at_risk, self.spacings, strict=True), *closing], float).T

    def evened(self):
        """r* and d*, whether or not the censoring calls for them."""
        (r, d), m, xi = self.rows(), len(self.at_risk), self.xi
        units = max(math.floor(m / self.p[-1] + Fraction(1, 2)), len(r))
        even, survival = units - np.arange(len(r)), 1 - np.array(self.p[: len(r)], float)
        tilt = (survival * units / even) ** xi * survival ** (-(1 + xi) / (2 * m))
        return 1.0 * even, d * r / even * tilt

    def multiscale(self):
        return multiscale(*self.rows(), self.xi, self.increasing)

    def kt_gaps(self):
        """The vertical gaps between the inverse transform and its own hull, as in the paper."""
        points = list(zip(self.transform, self.p, strict=True))
        hull = [envelope(points, t, min if self.increasing else max) for t in self.transform]
        gaps = [abs(p - h) for p, h in zip(self.p, hull, strict=True)][1:]
        # The class allows an atom where the hull is flat, and the point before it is a vertex.
        return [gap if slope else 0 for gap, slope in zip(gaps, self.slopes, strict=True)]

    def kt(self):
        return float(max(self.kt_gaps()))

    def _atom(self):
        zeros = self.times.count(0) - 1
        return 0 if self.increasing else reference_quantile(self.xi, self.p[zeros])

    def _odds(self):
        steps = [d / s if s else 0 for d, s in zip(self.spacings, self.slopes, strict=True)]
        return list(itertools.accumulate(steps, initial=self._atom()))

    def ks_gaps(self):
        gaps, odds = [], self._odds()
        for k, slope in enumerate(self.slopes, 1):
            fitted = reference_cdf(self.xi, odds[k])
            jumps = self.increasing and (self.p[k] == 1 or self.slopes[k : k + 1] == [0])
            sides = [self.p[k - 1]] if jumps else [self.p[k - 1], self.p[k]]
            gaps.append(max(abs(fitted - p) for p in sides) if slope else 0)
        return gaps

    def ks(self):
        return max(self.ks_gaps())

    def norm(self, gaps, power):
        return float(sum(w * g**power for w, g in zip(np.diff(self.p), gaps, strict=True))) ** (
            1 / power
        )

    def ks_unconstrained(self, points=2001):
        """The supremum over a fine grid in each spacing."""
        odds, free, largest = self._odds(), self._atom(), 0
        for k, (slope, step) in enumerate(zip(self.slopes, self.free, strict=True)):
            if slope:
                ours = np.linspace(float(odds[k]), float(odds[k + 1]), points)
                theirs = np.linspace(float(free), float(free + step), points)
                for a, b in zip(ours, theirs, strict=True):
                    largest = max(
                        largest, abs(reference_cdf(self.xi, a) - reference_cdf(self.xi, b))
                    )
                free += step
        return largest

    def cdf(self, t):
        t = Fraction(float(t))
        if t < 0:
            return 0.0
        if self.complete and self.increasing and t >= self.end:
            return 1.0
        if not self.complete and t > self.end:
            return math.nan
        slopes = self.slopes
        if self.after and self.increasing:
            rise = (1 - self.p[-1]) ** (1 + self.xi) * self.after / self.outliving
            slopes = self._slopes([*self.transform[:-1], self.transform[-1] + rise])
        pieces = [
            (a, b, s) for (a, b), s in zip(itertools.pairwise(self.times), slopes, strict=True) if s
        ]
        if self.increasing or not self.after:
            pieces.append((self.times[-1], math.inf, pieces[-1][2]))
        odds = self._atom() + sum(max(min(t, b) - a, 0) / s for a, b, s in pieces)
        atom = self.increasing and slopes[-1] == 0 and t >= self.times[-1]
        return max(reference_cdf(self.xi, odds), float(self.p[-1]) if atom else 0)


def multiscale_knots(m):
    knots = [0]
    for k in range(1, 16):
        knot = max(math.floor(m * math.sin(math.pi * k / 32) ** 2 + 0.5 + 1e-9), knots[-1] + 2)
        knots += [knot] if knot <= m - 2 else []
    return [*knots, m]


def multiscale(at_risk, spacings, xi, increasing):
    """The multiscale statistic, window by window, with whole covariance matrices."""
    m, terms = len(at_risk), []
    t = multiscale_knots(m)
    for i, last in itertools.combinations(range(len(t)), 2):
        if last < i + 2:
            continue
        ends = np.array(t[i + 1 : last + 1])
        logs = np.log([math.fsum(spacings[t[i] : end]) for end in ends])
        a, v = (np.array([np.sum(at_risk[t[i] : end] ** -k) for end in ends]) for k in (1.0, 2.0))
        g = np.log(np.expm1(xi * a) / xi if xi else a)
        slope = xi / -np.expm1(-xi * a) if xi else 1 / a
        mean = g - slope**2 * np.exp(-xi * a) * v / 2
        weights = np.diff(ends) / np.diff(mean) / np.sum(np.diff(ends))
        linear = np.append(0, weights) - np.append(weights, 0)
        s = np.sqrt(linear @ (np.outer(slope, slope) * np.minimum.outer(v, v)) @ linear)
        z = (3 * (np.cbrt(weights @ np.diff(logs)) - 1) / s + s / 3) * (1 if increasing else -1)
        terms.append(math.log((t[last] - t[i]) / m) + max(z, 0) ** 2 / 2)
    return np.logaddexp.reduce(terms)


def omnibus_knots(m):
    knots = multiscale_knots(m)
    powers = [k for k in (2**p for p in range(30)) if 4 * k <= m and (k <= 4 or k < 2 * knots[1])]
    return sorted({*knots, *powers, *(m - k for k in powers)})


def omnibus_triples(m):
    last, reaches = len(omnibus_knots(m)) - 1, [4**p for p in range(6)]
    each = itertools.product(range(1, last), reaches, reaches)
    return {(max(j - a, 0), j, min(j + b, last)) for j, a, b in each}


def omnibus(at_risk, spacings, xi, increasing):
    """The omnibus statistic, triple by triple, in numbers that cannot overflow."""
    t, terms, xi = omnibus_knots(len(at_risk)), [], mpmath.mpf(xi)
    with mpmath.workdps(150):
        for triple in omnibus_triples(len(at_risk)):
            sides = [slice(t[i], t[j]) for i, j in itertools.pairwise(triple)]
            (a, var_a, before), (b, var_b, after) = (
                [mpmath.mpf(math.fsum(c[side])) for c in (1 / at_risk, at_risk**-2.0, spacings)]
                for side in sides
            )
            u, v = (-mpmath.expm1(-xi * a) / xi, mpmath.expm1(xi * b) / xi) if xi else (a, b)
            y = u * after / before
            alpha, beta = a * mpmath.exp(-xi * a) / u, b * mpmath.exp(xi * b) / v
            if xi > 0:
                ratio = mpmath.log1p(xi * y) / (xi * b)
                p, q = a * a / var_a * (beta / alpha) ** 2, b * b / var_b
            else:
                ratio, p, q = y / v, a * a / (var_a * alpha**2), b * b / (var_b * beta**2)
            evidence = (p + q) * mpmath.log1p(q * (ratio - 1) / (p + q)) - q * mpmath.log(ratio)
            terms.append(mpmath.exp(evidence) if (ratio > 1) == increasing else 1)
        windows = mpmath.exp(multiscale(at_risk, spacings, float(xi), increasing))
        return float(mpmath.log(windows + 15 * mpmath.fsum(terms) / len(terms)))


def awkward_samples(rng, count, n):
    """Small whole numbers with ties and zeros, and tie-free samples, light- and heavy-tailed."""
    rounded = np.floor(rng.pareto(rng.choice([0.7, 3], (count, 1)), (count, n)) * 5)
    rounded[::4] = np.minimum(rounded[::4], 4)
    rounded[1::4] += rng.integers(1, 1024, rounded[1::4].shape) / 1024
    rounded[:, :3] = [1, 2, 3]
    return rng.permuted(rounded, axis=1)


def random_events(rng, x):
    """Censor a third, but never the values 1 and 2 that every awkward sample has."""
    return (rng.random(x.shape) < 0.65) | (x == 1) | (x == 2)
