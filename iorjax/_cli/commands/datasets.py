"""``iorjax datasets``."""

from iorjax import datasets
from iorjax._cli.flags import OutputFlags


def run(flags: OutputFlags, notes: list[str]) -> None:
    for data in map(datasets.load, datasets.NAMES):
        print(f"{data.name}: {data.description} (n = {len(data.times)}, {data.unit})")
        print(f"  {data.citation}")
