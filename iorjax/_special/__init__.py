"""The special functions behind the beta prime and gamma distributions, and their inverses."""
