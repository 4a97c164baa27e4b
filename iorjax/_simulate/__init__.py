"""Monte Carlo work: nulls, tests, power and error studies, on one runner."""
