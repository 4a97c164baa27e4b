"""From lifetimes to a life table, and from that to the transform and the estimates.

Nothing here is random. Arrays are ``(rows, lanes)``, with one lane for each sample.
"""

from iorjax._runtime.regions import watch_regions

watch_regions()  # here, since all that compiles in either layer imports this folder
