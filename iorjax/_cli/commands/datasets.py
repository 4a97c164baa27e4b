"""``iorjax datasets``."""

from argparse import Namespace

from iorjax import datasets


def run(arguments: Namespace, notes: list[str]) -> None:
    for data in map(datasets.load, datasets.NAMES):
        print(f"{data.name}: {data.description} (n = {len(data.times)}, {data.unit})")
        print(f"  {data.citation}")
