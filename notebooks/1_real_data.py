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
# The hypothesis is that the odds rate increases. The intervals are whole days, so the test
# spreads their ties first.

# %%
result = ior.ior_test(coal.times, n_resamples=B, rng=0)
result

# %% [markdown]
# There is no evidence against it, which is not proof. The transform hugs its concave majorant,
# and the constrained estimate follows the empirical CDF.

# %%
_, axes = plt.subplots(1, 3, figsize=(13, 3.8))
plot.ttt(coal.times, ax=axes[0])
plot.cdf(coal.times, ax=axes[1])
plot.null(result, ax=axes[2])
plt.show()

# %% [markdown]
# The hazard itself is another matter. The classic TTT plot sags below the diagonal, an increasing
# hazard (ξ = 0) is rejected, and the bound says how far up the ladder of classes one must go.
# Explosions became rarer over the century, and mixing two rates makes a hazard fall.

# %%
bound = ior.tail_index_bound(coal.times, n_resamples=B, rng=0)
_, axes = plt.subplots(1, 2, figsize=(9, 3.8))
plot.ttt(coal.times, family="ihr", ax=axes[0])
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
ior.ior_test(fans.times, event=fans.event, n_resamples=B, rng=0)

# %%
_, axes = plt.subplots(1, 3, figsize=(13, 3.8))
plot.ttt(fans.times, event=fans.event, ax=axes[0])
plot.cdf(fans.times, event=fans.event, ax=axes[1])
plot.odds_rate(fans.times, event=fans.event, smooth=True, ax=axes[2])
plt.show()

# %% [markdown]
# Twelve failures cannot rule much out. The estimate still answers an engineer's questions, up to
# the last time observed. Past 11,500 hours the data say nothing, and it is NaN.

# %%
estimate = ior.fit(fans.times, event=fans.event)
print(f"a tenth have failed by {estimate.ppf(0.1):.0f} hours")
for hours in (2000, 8000, 20_000):
    print(f"failed by {hours} hours: {estimate.cdf(hours):.3f}")
