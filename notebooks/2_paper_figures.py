# %% [markdown]
# # The five figures of the paper
#
# Lando, Arab and Oliveira, *Nonparametric inference about increasing odds rate distributions*,
# Journal of Nonparametric Statistics 36, 435–454. Each point here has 10⁴ replicates. Where the
# paper's text leaves a parameter or a sample size open, the choice is ours.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np

import iorjax.numpy as ior
from iorjax import plot
from iorjax.numpy.distributions import (
    BetaPrime,
    BirnbaumSaunders,
    HauptSchabe,
    LogLogistic,
    SplicedLogLogistic,
    Weibull,
)

REDUCED = bool(os.environ.get("IORJAX_REDUCED"))
B = 200 if REDUCED else 10_000
plt.rcParams.update({"figure.constrained_layout.use": True, "figure.dpi": 80})


def add_truth(ax, function, t):
    ax.plot(t, function(t), "-.", color="0.5", label="truth")
    ax.legend()


# %% [markdown]
# ## Figure 1: a sample of 20 from HS(0.6)

# %%
law, t = HauptSchabe(0.6), np.linspace(0, 1, 200)
x = law.sample(20, rng=1)
_, axes = plt.subplots(1, 2, figsize=(9, 3.6))
add_truth(plot.cdf(x, ax=axes[0]), law.cdf, t)
add_truth(plot.odds_rate(x, ax=axes[1]), law.odds_rate, t[t < x.max()])
axes[1].set(yscale="log", ylim=(0.5, None))
plt.show()

# %% [markdown]
# ## Figure 2: the estimate's mean squared error over the empirical CDF's

# %%
laws = {
    "LL(1)": LogLogistic(1),
    "LL(2)": LogLogistic(2),
    "W(2)": Weibull(2),
    "B2(2, 2)": BetaPrime(2, 2),
    "B2(2, 3)": BetaPrime(2, 3),
    "HS(0.6)": HauptSchabe(0.6),
}
sizes, p = [10] if REDUCED else [10, 30, 50, 100], np.arange(1, 100) / 100
ratios = {}
_, axes = plt.subplots(2, 3, figsize=(12, 6.5), sharey=True)
for ax, (name, law) in zip(axes.flat, laws.items(), strict=True):
    ratios[name] = np.array([ior.mse_ratio(law, n, p, n_resamples=B, rng=0) for n in sizes])
    plot.mse_ratio(p, ratios[name], labels=[f"n = {n}" for n in sizes], ax=ax).set_title(name)
plt.show()

# %%
columns = [0, 4, 9, 19, 29, 49, 89, 98]
print(f"{'p':16}", *(f"{p[k]:5.2f}" for k in columns))
for name, table in ratios.items():
    for n, row in list(zip(sizes, table, strict=True))[::3]:
        print(f"{name:8} n = {n:<3}", *(f"{row[k]:5.2f}" for k in columns))

# %% [markdown]
# ## Figure 3: smoothing a sample of 20 from B2(2, 3), with h = 1/4

# %%
law = BetaPrime(2, 3)
x = law.sample(20, rng=0)
raw = ior.fit(x)
smooth = raw.smooth(0.25, "epanechnikov")
t = np.linspace(-0.25, x.max() - 0.2501, 1000)
_, axes = plt.subplots(1, 2, figsize=(9, 3.6))
for ax, method, label in zip(axes, ["odds_rate", "pdf"], ["odds rate", "density"], strict=True):
    ax.plot(t, getattr(raw, method)(t), label="IOR estimate")
    ax.plot(t, getattr(smooth, method)(t), "--", label="smoothed")
    ax.set(xlabel="time", ylabel=label)
    add_truth(ax, getattr(law, method), t)
plt.show()

# %% [markdown]
# ## Figure 4: power at level 0.1

# %%
alternatives = {
    "LL(a)": (LogLogistic, np.linspace(0.7, 1.2, 11)),
    "W(a)": (Weibull, np.linspace(0.3, 0.8, 11)),
    "B2(a, 2)": (lambda a: BetaPrime(a, 2), np.linspace(0.3, 0.7, 9)),
    "BS(a)": (BirnbaumSaunders, np.linspace(2, 4, 9)),
}
sizes, results = [20] if REDUCED else [50, 100, 200], {}
_, axes = plt.subplots(4, len(sizes), figsize=(12, 11), squeeze=False)
for row, (name, (kind, a)) in zip(axes, alternatives.items(), strict=True):
    for ax, n in zip(row, sizes, strict=True):
        results[name, n] = ior.power(kind(a), n, significance=0.1, n_resamples=B, rng=0)
        plot.power(a, results[name, n], significance=0.1, xlabel="a", ax=ax)
        ax.set_title(f"{name}, n = {n}")
plt.show()

# %%
for (name, n), result in results.items():
    a = alternatives[name][1]
    cells = [f"a = {a[k]:.2f}: {result.kt[k]:.3f} ({result.ks[k]:.3f})" for k in (0, 4, 6, -1)]
    print(f"{name:8} n = {n:<3} KT (KS)", *cells, sep="  ")

# %% [markdown]
# ## Figure 5: a sample from the non-IOR $F_{5,1}$
#
# The paper's text says n = 100 and its caption n = 50. This is 100.

# %%
law = SplicedLogLogistic(5, 1)
x = law.sample(100, rng=0)
_, axes = plt.subplots(1, 2, figsize=(9, 3.6))
plot.ttt(x, ax=axes[0])
plot.cdf(x, ax=axes[1])
plt.show()
for statistic in ("kt", "ks"):
    print(statistic, "p-value:", ior.ior_test(x, statistic=statistic, rng=0).pvalue)
for n in sizes[:2]:
    result = ior.power(law, n, significance=0.1, n_resamples=B, rng=0)
    print(f"n = {n}: KT rejects {result.kt:.2f} of samples, and KS {result.ks:.2f}")
