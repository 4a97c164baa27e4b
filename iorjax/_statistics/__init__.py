"""The test statistics. Each has a file with a `Statistic`, and an entry in `iorjax._catalogue`."""
