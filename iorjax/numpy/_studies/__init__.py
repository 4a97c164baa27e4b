"""Simulation studies: power, each replicate, tables of power, sample sizes and errors."""
