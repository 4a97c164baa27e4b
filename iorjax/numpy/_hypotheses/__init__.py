"""Tests of the hypothesis that a distribution lies in a family, and what follows from them."""
