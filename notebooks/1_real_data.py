# %% [markdown]
# # Analysing real lifetimes
#
# Two published data sets: one complete, with ties and a zero, and one heavily censored.

# %%
import os

import matplotlib.pyplot as plt

import iorjax.numpy as ior
from iorjax import datasets, plot

B = 499 if os.environ.get("IORJAX_REDUCED") else 9999
plt.rcParams.update({"figure.constrained_layout.use": True, "figure.dpi": 80})

coal = datasets.load("coal")
print(coal.description, coal.citation, sep="\n")

# %% [markdown]
# ## Coal-mine explosions
#
# First the default assumption: that the odds of failure grow ever faster, which is an increasing
# odds rate (IOR). The intervals are whole days, so the test spreads equal ones apart first.

# %%
result = ior.ior_test(coal.times, statistic="omnibus", n_resamples=B, rng=0)
result

# %% [markdown]
# There is no evidence against it, which is not proof. Under IOR the first curve bends only
# one way, and it nearly does. The estimate that assumes IOR follows the data.

# %%
_, axes = plt.subplots(1, 3, figsize=(13, 3.8))
plot.ttt(coal.times, ax=axes[0])
plot.cdf(coal.times, ax=axes[1])
plot.null(result, ax=axes[2])
plt.show()

# %% [markdown]
# The hazard rate, which is the risk per day since the last explosion, is another matter. That it
# never falls (IHR) is rejected, and `violations` says where. Explosions became rarer over the
# century, and mixing two rates makes a hazard fall.

# %%
found = ior.violations(coal.times, family="ihr", statistic="omnibus", n_resamples=B, rng=0)
found

# %% [markdown]
# IHR and IOR are the rungs ξ = 0 and ξ = 1 of a ladder of ever weaker assumptions. The bound says
# how far up it these data force us.

# %%
bound = ior.tail_index_bound(coal.times, statistic="omnibus", n_resamples=B, rng=0)
_, axes = plt.subplots(1, 2, figsize=(9, 3.8))
plot.ttt(coal.times, family="ihr", violations=found, ax=axes[0])
plot.tail_index_bound(bound, ax=axes[1])
plt.show()
bound

# %% [markdown]
# ## Generator fans
#
# Only 12 of 70 fans had failed when the study ended. `event` marks them.

# %%
fans = datasets.load("genfan")
print(fans.description, fans.citation, sep="\n")
sample = {"x": fans.times, "event": fans.event}
ior.ior_test(**sample, statistic="omnibus", n_resamples=B, rng=0)

# %% [markdown]
# Nothing speaks against IOR, so we estimate on that assumption. The band's bounds all hold
# together. The B10 life is the age by which a tenth have failed.

# %%
band = ior.confidence_band(**sample, n_resamples=B, rng=0)
_, axes = plt.subplots(1, 2, figsize=(9, 3.8))
plot.cdf(**sample, band=band, ties="keep", ax=axes[0])
plot.hazard(**sample, band=band, ties="keep", ax=axes[1])
plt.show()
band

# %% [markdown]
# Twelve failures leave much doubt. Past 11,500 hours, the last age observed, there is no estimate,
# and only the assumption bounds the share from below.

# %%
estimate = ior.fit(**sample)
for hours in (2000, 8000, 20_000):
    low, high = band.cdf(hours)
    print(f"failed by {hours} hours: {estimate.cdf(hours):.2f} ({low:.2f} to {high:.2f})")
