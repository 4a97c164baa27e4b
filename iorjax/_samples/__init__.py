"""From a sample to its life table and its transform.

Nothing here is random. Arrays are ``(rows, lanes)``, with one lane for each sample.
"""
