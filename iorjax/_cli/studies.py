"""What the commands that simulate share, on one host or on many."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import iorjax
from iorjax import _host as library
from iorjax._cli import output, settings
from iorjax._cli.arguments import UsageError
from iorjax._cli.flags import StudyFlags
from iorjax._cli.text import as_table

if TYPE_CHECKING:
    from jax.sharding import Mesh

Row = dict[str, Any]


def _listening_at(arguments: StudyFlags) -> str | None:
    """The one address at which a coordinator listens, if it has one. JAX's default is every one."""
    given = arguments.coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS")
    # JAX's own setting, for a host that the others know by an address that is not its own.
    return os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or given


@contextmanager
def _mesh(arguments: StudyFlags) -> Iterator["Mesh | None"]:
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
    # Connecting prints to standard output, which is for the result, so send that to standard error.
    sys.stdout.flush()
    stdout_copy = os.dup(1)
    os.dup2(2, 1)
    try:
        jax.distributed.initialize(*manual, coordinator_bind_address=_listening_at(arguments))
        yield jax.sharding.Mesh(np.array(jax.devices()), ("replicates",))
    finally:
        os.dup2(stdout_copy, 1)
        os.close(stdout_copy)


def run_study(
    arguments: StudyFlags,
    notes: list[str],
    title: str,
    rows_of: Callable[..., Iterable[Row]],
    null_resamples: int,
    **about: Any,
) -> list[Row]:
    """Write the rows that ``rows_of(n, **options)`` gives for each sample size, and return them.

    A null has at least `null_resamples` replicates. `about` adds fields to the JSON output. In a
    run on many hosts only process 0 writes, and the others return no rows.
    """
    output.check_targets(arguments)
    with _mesh(arguments) as mesh:
        import jax

        settings.start_cache(arguments, notes)
        family, words = settings.family_of(arguments)
        seed = library.seed_of(arguments.seed)
        leader = jax.process_index() == 0
        method = {"trim": arguments.trim, "n_resamples": arguments.resamples}
        if leader and {"kt", "ks"} & set(arguments.statistic):
            settings.warn_if_slow(arguments, max(arguments.n) - arguments.trim, null_resamples)
        progress = None if leader else False  # None leaves it to the library
        options = {"family": family, "rng": seed, "mesh": mesh, "progress": progress}
        rows = [row for n in arguments.n for row in rows_of(n, **method, **options)]
    if not leader:
        return []
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    if output.chosen_format(arguments) in ("csv", "tsv"):
        columns["seed"] = [seed] * len(rows)
        if arguments.stages:
            columns["stages"] = [arguments.stages] * len(rows)
    document = {
        "version": iorjax.__version__,
        **about,
        "family": settings.family_fields(family),
        **method,
        "seed": seed,
        "norm": arguments.norm,
        "against": arguments.against,
        "stages": arguments.stages,
    }

    def text() -> str:
        lines = [
            title,
            f"Hypothesis: {words}",
            f"{arguments.resamples} replicates, trim {arguments.trim}, seed {seed}",
        ]
        if arguments.stages and max(arguments.n) - arguments.trim > arguments.stages:
            lines.append(settings.staged_in_words(arguments.stages))
        return "\n".join([*lines, "", as_table(columns)])

    output.emit_table(arguments, columns, document, text)
    return rows
