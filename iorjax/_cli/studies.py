"""What the commands that simulate share, on one host or on many."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import iorjax
from iorjax import _interface as library
from iorjax._cli import output, settings
from iorjax._cli.arguments import UsageError

_LOOPBACK = ("localhost:", "127.", "[::1]:")
Row = dict[str, Any]


@contextmanager
def _mesh(arguments: Namespace) -> Iterator[Any]:
    """A mesh of every process's devices, or None if this process works alone."""
    manual = (arguments.coordinator, arguments.processes, arguments.process_id)
    if not arguments.distributed and manual == (None, None, None):
        yield None
        return
    if not arguments.distributed and None in manual:
        raise UsageError("give --coordinator, --processes and --process-id, or --distributed")
    if None not in manual and arguments.process_id >= arguments.processes:
        raise UsageError("--process-id counts from 0, so it must be less than --processes")
    if arguments.seed is None:
        raise UsageError("every process needs the same seed, so a distributed run needs --seed")
    import jax
    import numpy as np

    # Otherwise JAX takes SIGTERM as a warning of preemption, and carries on.
    jax.config.update("jax_enable_preemption_service", False)
    # A coordinator on loopback has no reason to listen anywhere else.
    private = arguments.coordinator is not None and arguments.coordinator.startswith(_LOOPBACK)
    # The collectives greet on standard output, which is for the result.
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        jax.distributed.initialize(
            *manual, coordinator_bind_address=arguments.coordinator if private else None
        )
        yield jax.sharding.Mesh(np.array(jax.devices()), ("replicates",))
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def run_study(
    arguments: Namespace,
    notes: list[str],
    title: str,
    rows_of: Callable[..., Iterable[Row]],
    **about: Any,
) -> list[Row]:
    """Write the rows that ``rows_of(n, **options)`` gives. Only process 0 does, and returns any."""
    output.check_targets(arguments)
    with _mesh(arguments) as mesh:
        import jax

        settings.start_cache(arguments, notes)
        family, words = settings.family_of(arguments)
        seed = library.seed_of(arguments.seed)
        leader = jax.process_index() == 0
        method = {"trim": arguments.trim, "n_resamples": arguments.resamples}
        options = {"family": family, "rng": seed, "mesh": mesh}
        options["progress"] = None if leader else False
        rows = [row for n in arguments.n for row in rows_of(n, **method, **options)]
    if not leader:
        return []
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    if output.chosen_format(arguments) in ("csv", "tsv"):
        columns["seed"] = [seed] * len(rows)
    about |= {"family": settings.family_fields(family), **method, "seed": seed}
    about |= {"norm": arguments.norm, "against": arguments.against}
    title += f"\nHypothesis: {words}\n{arguments.resamples} replicates, trim {arguments.trim}"
    about = {"version": iorjax.__version__} | about
    output.emit_table(
        arguments, columns, about, lambda: f"{title}, seed {seed}\n\n{output.as_table(columns)}"
    )
    return rows
