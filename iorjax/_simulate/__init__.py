"""Random streams, the sources of simulated samples, and the null."""
