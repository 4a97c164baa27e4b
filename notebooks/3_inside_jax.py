# %% [markdown]
# # The simulation section of a paper
#
# We propose a statistic, and compare it with two of iorjax's tests and three classical ones. The
# hypothesis is that the hazard never rises (DHR), so a rejection is evidence of wear-out.

# %%
import os

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import iorjax
import iorjax.numpy as ior
from iorjax import classical
from iorjax.distributions import Gamma, LogNormal, Weibull

REDUCED = "IORJAX_REDUCED" in os.environ
SAMPLES = 64 if REDUCED else 10_000
SIZES = [20] if REDUCED else [20, 50]
plt.rcParams.update({"figure.dpi": 70})

# %% [markdown]
# ## The new statistic
#
# A life table has a row for each failure. Its *rise* is the time on test since the failure before,
# as a share of the whole. With a constant hazard the rises are about equal, and with wear-out the
# early ones are large. So take the share of the time on test that the first third of the rows hold.


# %%
@iorjax.on_table
def first_third(table):
    rows = jnp.sum(table.at_risk > 0)
    share = jnp.sum(table.rises, where=3 * jnp.arange(len(table.rises)) < rows)
    return -share if table.increasing else share


# %% [markdown]
# A falling hazard moves time on test to the later rows, which can only lower that share. So the
# test is valid for the whole class, and `on_table` gives it censored data too.
#
# ## The study
#
# One call runs it all. Every test sees the same samples, either complete or ended at age 1, by
# which 63% of exponential units have failed. A Weibull or gamma of shape 1 is the exponential.

# %%
tests = {
    "first third": first_third,
    "trend": "trend",
    "omnibus": "omnibus",
    "cumulative TTT": classical.cumulative_ttt,
    "Proschan–Pyke": classical.proschan_pyke,
    "Bickel–Doksum": classical.bickel_doksum,
}
laws = {
    "Weibull": Weibull([1, 1.2, 1.4, 1.6]),
    "gamma": Gamma([1, 1.4, 1.8, 2.2]),
    "log-normal": LogNormal([0.7, 0.9, 1.1, 1.3]),
}
options = {"family": "dhr", "significance": 0.1, "n_resamples": SAMPLES, "rng": 0}
censoring = {"none": None, "at age 1": 1.0}
table = pd.DataFrame(ior.power_table(laws, SIZES, statistic=tests, censoring=censoring, **options))


def show(rows, index):
    return rows.pivot(index=index, columns="statistic", values="power")[list(tests)].round(3)


print(f"The largest standard error is {table['stderr'].max():.3f}.")

# %% [markdown]
# ### Levels
#
# These are the rejection rates for the exponential, at a nominal 0.1. For complete samples the
# tests are exact. Under censoring they are approximate, and here reject up to 12% of the time.

# %%
show(table.query("distribution == 'Weibull' and a == 1"), ["censoring", "n"])

# %% [markdown]
# ### Power

# %%
largest = table[table["n"] == SIZES[-1]]
show(largest.query("a != 1"), ["censoring", "distribution", "a"])

# %%
iorjax.plot.power_table(table)
plt.show()

# %% [markdown]
# ## Where our tests lose
#
# For each of iorjax's tests, here are the three cells in which a rival is furthest ahead.

# %%
powers = show(table.query("a != 1"), ["distribution", "a", "n", "censoring"])
rivals = powers.drop(columns=["trend", "omnibus"])
for ours in ("trend", "omnibus"):
    lead = pd.DataFrame({"rival": rivals.idxmax(axis=1), "lead": rivals.max(axis=1) - powers[ours]})
    print(f"Against the {ours} test:\n{lead.nlargest(3, 'lead').round(2)}\n")

# %% [markdown]
# Every alternative here is a steady rise, or starts as one, and the omnibus test is not made for
# those: it loses up to a third in power. It leads only for wide complete log-normals, whose
# hazard soon falls again. The trend test is close to the best rival, Bickel and Doksum's. It loses
# most in small censored samples, where it needs four rows and the classical tests need two. The new
# statistic is valid, but the cumulative TTT nearly always beats it.
#
# ## Is a difference real?
#
# Two tests of the same samples mostly agree, so their difference has a much smaller error than
# either power. `simulate` gives each sample's p-value, from which to work that out.

# %%
pair = {name: tests[name] for name in ("trend", "Bickel–Doksum")}
each = ior.simulate(Weibull(1.2), SIZES[-1], statistic=pair, **options)
ours, theirs = (result.pvalue <= 0.1 for result in each.values())
gain = theirs.astype(float) - ours
print(f"Bickel and Doksum's lead is {gain.mean():.3f} ± {gain.std() / np.sqrt(SAMPLES):.3f}.")
