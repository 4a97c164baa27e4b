"""The same jobs with lifelines, in float64. As a program, it reads a file and does one of them.

It imports no JAX, so that its process can stand beside the command's.
"""

import json
import sys

import numpy as np
import pandas as pd
from lifelines import AalenJohansenFitter, CoxPHFitter, KaplanMeierFitter, WeibullFitter
from lifelines.statistics import multivariate_logrank_test
from lifelines.utils import concordance_index


def kaplan_meier(x: np.ndarray, event: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The share failed by each age. The fit works out its pointwise bounds too."""
    return KaplanMeierFitter().fit(x, event).cumulative_density_at_times(ages).to_numpy()


def logrank(x: np.ndarray, groups: np.ndarray, event: np.ndarray) -> float:
    return multivariate_logrank_test(x, groups, event).test_statistic


def concordance(x: np.ndarray, log_risk: np.ndarray, event: np.ndarray) -> float:
    return concordance_index(x, -log_risk, event)


def incidence(x: np.ndarray, cause: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The share that has failed of cause 1. Its variance would take time of the order of n²."""
    fitted = AalenJohansenFitter(calculate_variance=False).fit(x, cause, event_of_interest=1)
    return fitted.cumulative_density_.iloc[:, 0].asof(ages).to_numpy()


def of_file(job: str, frame: pd.DataFrame) -> np.ndarray | float:
    x, event = frame["hours"], frame["failed"]
    if job == "kaplan_meier":
        return KaplanMeierFitter().fit(x, event).median_survival_time_
    if job == "weibull":
        return WeibullFitter().fit(x, event).summary.loc["rho_", "p"]
    if job == "logrank":
        return logrank(x, frame["lot"], event)
    return CoxPHFitter().fit(frame, "hours", "failed").params_.to_numpy()


if __name__ == "__main__":
    print(json.dumps(np.asarray(of_file(sys.argv[1], pd.read_csv(sys.argv[2]))).tolist()))
