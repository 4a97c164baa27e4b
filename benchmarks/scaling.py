"""Cost for each observation from n = 10 to 10⁶, and peak memory at B and 10 B replicates.

Give a file name to save the picture.
"""

import sys

from matplotlib.figure import Figure

from benchmarks.harness import peak_megabytes, print_machine, print_table, race
from benchmarks.null import OBSERVATIONS, contestants

SIZES = (10, 20, 50, 100, 300, 1000, 3000, 10**4, 10**5, 10**6)
REPLICATES = (10**7, 10**8)
ABOVE = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3, "frameon": False}
PROGRAMS = {
    "NumPy layer": "iorjax.numpy.null_distribution(20, {}, rng=0)",
    "core": "jax.block_until_ready(iorjax.null_distribution(jax.random.key(0), 20, {}))",
}


def beyond_output(program: str, count: int) -> float:
    return peak_megabytes(f"import jax, iorjax; {program.format(count)}") - 8e-6 * count


def main() -> None:
    print_machine()
    costs = [race(contestants(n, OBSERVATIONS // n), rounds=3) for n in SIZES]
    curves = {name: [cost[name] / OBSERVATIONS * 1e9 for cost in costs] for name in costs[0]}
    memory = {
        name: [beyond_output(code, count) for count in REPLICATES]
        for name, code in PROGRAMS.items()
    }
    print_table(
        "Nanoseconds an observation.",
        ["", *(f"{n:,}" for n in SIZES)],
        ([name, *(f"{value:.1f}" for value in curve)] for name, curve in curves.items()),
    )
    print_table(
        "Peak megabytes of the whole process beyond its output, at n = 20.",
        ["", *(f"B = {count:,}" for count in REPLICATES)],
        ([name, *(f"{value:.0f}" for value in values)] for name, values in memory.items()),
    )

    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    for name, curve in curves.items():
        left.semilogx(SIZES, curve, ".-", label=name)
    left.set(xlabel="sample size n", ylabel="nanoseconds an observation", ylim=(0, None))
    left.legend(**ABOVE)
    for i, (name, values) in enumerate(memory.items()):
        right.bar([0.4 * i - 0.2, 0.4 * i + 0.8], values, 0.36, color=f"C{4 + i}", label=name)
    right.set_xticks([0, 1], ["B = 10⁷", "B = 10⁸"])
    right.set(xlabel="replicates at n = 20", ylabel="peak MB beyond the output", ylim=(0, 1000))
    right.legend(**ABOVE)
    for name in sys.argv[1:]:
        figure.savefig(name, dpi=110)


if __name__ == "__main__":
    main()
