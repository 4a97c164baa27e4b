"""What the commands that simulate share, on one host or on many."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import iorjax
from iorjax._cli import library, output, settings
from iorjax._cli.arguments import UsageError
from iorjax._cli.flags import HostFlags, StudyFlags
from iorjax._cli.formats import Columns, Fields
from iorjax._cli.text import as_table

if TYPE_CHECKING:
    from jax.sharding import Mesh


class Conditions(NamedTuple):
    """What a study settles before it simulates."""

    family: "iorjax.Family"
    hypothesis: str
    """The family in words."""
    seed: int
    mesh: "Mesh | None"
    leader: bool
    """Whether this process writes the results. In a run on many hosts only process 0 does."""

    @property
    def progress(self) -> bool | None:
        """The leader leaves it to the library whether to show a bar, and the others show none."""
        return None if self.leader else False


def _listening_at(flags: HostFlags) -> str | None:
    """The one address at which a coordinator listens, if it has one. JAX's default is every one."""
    given = flags.coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS")
    # JAX's own setting, for a host that the others know by an address that is not its own.
    return os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or given


@contextmanager
def _mesh(flags: StudyFlags) -> Iterator["Mesh | None"]:
    """A mesh of every process's devices, or None if this process works alone."""
    manual = (flags.coordinator, flags.processes, flags.process_id)
    if not flags.distributed and manual == (None, None, None):
        yield None
        return
    if not flags.distributed and None in manual:
        raise UsageError("give --coordinator, --processes and --process-id, or --distributed")
    if flags.coordinator and flags.processes and (flags.process_id or 0) >= flags.processes:
        raise UsageError("--process-id counts from 0, so it must be less than --processes")
    if flags.seed is None:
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
        jax.distributed.initialize(*manual, coordinator_bind_address=_listening_at(flags))
        yield jax.sharding.Mesh(np.array(jax.devices()), ("replicates",))
    finally:
        os.dup2(stdout_copy, 1)
        os.close(stdout_copy)


@contextmanager
def running(flags: StudyFlags, notes: list[str], null_resamples: int) -> Iterator[Conditions]:
    """Check the flags and join any other hosts, for a study with nulls of at least this size.

    Write the results after the block, since inside it standard output may be led away.
    """
    output.check_targets(flags)
    with _mesh(flags) as mesh:
        import jax

        settings.start_cache(flags, notes)
        family, words = settings.family_of(flags)
        seed = library.seed_of(flags.seed)
        leader = jax.process_index() == 0
        if leader and {"kt", "ks"} & set(flags.statistic):
            settings.warn_if_slow(flags, max(flags.n) - flags.trim, null_resamples)
        yield Conditions(family, words, seed, mesh, leader)


def write(
    flags: StudyFlags, conditions: Conditions, title: str, table: Columns, about: Fields
) -> None:
    """Write a study's table in the chosen format. `about` adds fields to the JSON."""
    columns = dict(table)
    if output.chosen_format(flags) in ("csv", "tsv"):  # which has no other place for these
        rows = len(columns["n"])
        columns["seed"] = [conditions.seed] * rows
        if flags.stages:
            columns["stages"] = [flags.stages] * rows
    document = {
        "version": iorjax.__version__,
        **about,
        "family": settings.family_fields(conditions.family),
        "trim": flags.trim,
        "n_resamples": flags.resamples,
        "seed": conditions.seed,
        "norm": flags.norm,
        "against": flags.against,
        "stages": flags.stages,
    }

    def text() -> str:
        lines = [
            title,
            f"Hypothesis: {conditions.hypothesis}",
            f"{flags.resamples} replicates, trim {flags.trim}, seed {conditions.seed}",
        ]
        if flags.stages and max(flags.n) - flags.trim > flags.stages:
            lines.append(settings.staged_in_words(flags.stages))
        return "\n".join([*lines, "", as_table(columns)])

    output.emit_table(flags, columns, document, text)
