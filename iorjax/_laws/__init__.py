"""The families of distributions, and what all distributions and estimates have in common."""

from iorjax._runtime.regions import watch_regions

watch_regions()  # here, since all that compiles in either layer imports this folder
