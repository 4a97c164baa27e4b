"""Studies that simulate samples from a distribution: power, each replicate, and errors."""
