# %% [markdown]
# # A small study in JAX
#
# How does a published test compare with ours? What does censoring cost? And how sure is an
# estimate? Each takes a few lines, since the core is made of pure JAX functions.

# %%
import os

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt

import iorjax
from iorjax import datasets, plot
from iorjax.distributions import BirnbaumSaunders, Weibull

SAMPLES = 64 if os.environ.get("IORJAX_REDUCED") else 4000
plt.rcParams.update({"figure.constrained_layout.use": True, "figure.dpi": 80})
key = jax.random.key(0)

# %% [markdown]
# ## A published statistic against ours
#
# The hypothesis is an increasing hazard rate. Gini's index is the mean difference between two
# lifetimes, over twice the mean. Gail and Gastwirth (JRSS B 40, 1978) made it a test of the
# exponential, which is this class's borderline. It is larger when the hazard falls.
#
# A statistic of your own is a function of one sorted sample that does not depend on the scale.


# %%
def gini(x):
    n = len(x)
    return jnp.arange(1 - n, n, 2) @ x / ((n - 1) * x.sum())


# %% [markdown]
# A tuple runs every test on the same samples. The first Weibull below is the exponential itself,
# so each curve should start at the level.

# %%
options = {"family": "ihr", "significance": 0.05, "n_resamples": SAMPLES}
alternatives = {
    "Weibull: the hazard falls throughout": Weibull(jnp.linspace(1, 0.5, 8)),
    "Birnbaum–Saunders: it rises, then falls": BirnbaumSaunders(jnp.linspace(0.8, 2, 8)),
}
_, axes = plt.subplots(1, 2, figsize=(9, 3.6))
for ax, (title, law) in zip(axes, alternatives.items(), strict=True):
    rates = iorjax.power(key, law, 50, statistic=("omnibus", "ks", gini), **options)
    plot.power(law.a, rates, significance=0.05, ax=ax).set_title(title)
axes[0].invert_xaxis()
plt.show()

# %% [markdown]
# Gini's index is one number for the whole sample, so it does best when the hazard falls at every
# age. But a rise at first hides a later fall from it: on the right it rejects less often than the
# level until the departure is plain, while our tests already see it.
#
# ## A censored design
#
# Real life tests end. Suppose that 100 units are Weibull with shape 0.7. How long must we watch
# them to learn that the hazard falls? The censoring age is an ordinary JAX value, so one compiled
# program serves every age.

# %%
law, shares = Weibull(0.7), jnp.array([0.1, 0.2, 0.4, 0.6, 0.8, 0.95])


def power_until(age):
    return iorjax.power(key, law, 100, statistic="omnibus", censoring=age, **options)


rates = {"omnibus": jax.lax.map(power_until, law.ppf(shares))}
plot.power(shares, rates, significance=0.05, xlabel="share failed when the test ends")
plt.show()

# %% [markdown]
# ## A weighted bootstrap
#
# Of 70 generator fans, 12 failed. Rubin's Bayesian bootstrap (Annals of Statistics 9, 1981) gives
# the fans random weights that add up to 1, and fits again. One call fits all the replicates.

# %%
fans = datasets.load("genfan")
hours, failed = jnp.asarray(fans.times, "float32"), jnp.asarray(fans.event)


def b10(weights):
    """The age by which a tenth fail, if the odds rate never falls."""
    return iorjax.fit(hours, event=failed, weights=weights, extrapolate=True).ppf(0.1)


equal = jnp.full(len(hours), 1 / len(hours))
lives = b10(jax.random.dirichlet(key, jnp.ones(len(hours)), (SAMPLES,)))
low, high = jnp.quantile(lives, jnp.array([0.025, 0.975]))
print(f"B10 life: {b10(equal):.0f} hours, and 95% of the replicates lie in {low:.0f} to {high:.0f}")

# %% [markdown]
# That range has no proved coverage, as `confidence_band` has. The gradient in the weights is the
# influence function: it says how far each fan moves the estimate.

# %%
influence = jax.grad(b10)(equal) / len(hours)
_, axes = plt.subplots(1, 2, figsize=(9, 3.6))
axes[0].hist(lives, bins=50, range=(0, 10_000), color="0.6")
axes[0].set(xlabel="B10 life in hours", ylabel="replicates")
for marked, style, label in ((failed, "o", "failed"), (~failed, "|", "still running")):
    axes[1].plot(hours[marked], influence[marked], style, label=label)
axes[1].set(xlabel="age of the fan in hours", ylabel="hours that it adds to the B10 life")
axes[1].legend()
plt.show()
