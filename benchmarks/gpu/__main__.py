import argparse
import os
import re
import sys
import time
from functools import partial

import jax

from benchmarks import gpu
from benchmarks.gpu import pool
from benchmarks.gpu.jobs import PARTS, jobs, start_worker
from benchmarks.gpu.report import print_report
from benchmarks.harness import print_machine


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=gpu.__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"any of {', '.join(PARTS)}; the default is all")
    add("--only", default="", metavar="REGEX", help="the jobs whose names match")
    add("--skip", default="^$", metavar="REGEX", help="not the jobs whose names match")
    add("--list", action="store_true", help="print the jobs' names, and run none")
    add("--kernels", action=argparse.BooleanOptionalAction, help="overrule iorjax's choice")
    add("--cpu", action="store_true", help="try this command with no GPU, at small sizes")
    add("--workers", type=int, default=min(len(os.sched_getaffinity(0)), 16))
    add("--limit", type=float, default=150, help="seconds for one job")
    add("--total", type=float, default=540, help="seconds for all")
    return parser


def main() -> int:
    start = time.monotonic()
    options = parser().parse_args()
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the workers share the card
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    os.environ["JAX_PLATFORMS"] = "cpu" if options.cpu else ""  # which has the CPU too
    jax.config.update("jax_platforms", os.environ["JAX_PLATFORMS"])

    names = [
        name
        for name in jobs(options.cpu)
        if name.split(":")[0] in (options.parts or PARTS)
        and re.search(options.only, name)
        and not re.search(options.skip, name)
    ]
    if not names or set(options.parts) - set(PARTS):
        parser().error("no such part or job: see --list")
    if options.list:
        print(*names, sep="\n")
        return 0

    if jax.default_backend() != "gpu" and not options.cpu:
        parser().error("JAX finds no GPU: see docs/devices.md for what to install, or try --cpu")

    outcomes = {}
    workers = min(options.workers, len(names))
    load = partial(start_worker, options.cpu, options.kernels)
    for outcome in pool.run(load, names, workers, options.limit, options.total):
        outcomes[outcome.name] = outcome
        said = "compiled" if outcome.waiting else outcome.result or "ok"
        if outcome.error:
            said = f"FAILED\n{outcome.error[-3000:]}"
        clock = f"[{time.monotonic() - start:3.0f} s, took {outcome.seconds:4.1f}]"
        print(clock, outcome.name, "→", f"{said:.2g}" if isinstance(said, float) else said)
        sys.stdout.flush()

    print()
    print_machine()
    print_report([outcomes[name] for name in names], workers)
    print(f"It took {time.monotonic() - start:.0f} s.")
    return int(any(outcome.error for outcome in outcomes.values()))


if __name__ == "__main__":
    sys.exit(main())
