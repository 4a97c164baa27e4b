"""Which rows are units: those that were asked for, merged cells, and ids that repeat."""
