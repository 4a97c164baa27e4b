"""Check a GPU's results against the CPU's, and time it beside one CPU core and two peers.

Run ``make gpu``, or ``python -m benchmarks.gpu`` from the repository's root. It carries on past a
failure, prints its tables last, and ends with status 1 if anything failed.
"""
