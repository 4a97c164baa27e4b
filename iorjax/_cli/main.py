"""The entry point, which turns every failure into one line."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from iorjax._cli.arguments import UsageError, parse
from iorjax._cli.flags import with_flags
from iorjax._messages import message_of


def _say(kind: str, text: str) -> None:
    """Write an error or a note to standard error, on one line."""
    one_line = " ".join(text.split())
    print(f"iorjax: {kind}:", one_line, file=sys.stderr)


def _fail(problem: Exception | str, status: int = 1) -> int:
    """Report an error, and return the exit status."""
    text = with_flags(message_of(problem)) if isinstance(problem, Exception) else problem
    _say("error", text)
    return status


def main(argv: Sequence[str] | None = None, *, cache: bool = False) -> int:
    """Run a command, and return its exit status.

    With `cache`, compiled programs are kept on disk. That stays on for the rest of the process, so
    it is off unless the caller asks.
    """
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        name, flags, notes = parse(argv, cache=cache)
        command = import_module(f"iorjax._cli.commands.{name.replace('-', '_')}")
        command.run(flags, notes)
        sys.stdout.flush()
    except UsageError as error:
        return _fail(error, 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        if error.filename:
            return _fail(f"{error.filename}: {error.strerror}")
        return _fail(error)
    except MemoryError:
        return _fail("out of memory; lower --resamples or the sample size")
    except (ValueError, TypeError, ImportError) as error:
        return _fail(error)
    except Exception as error:
        return _fail(f"{type(error).__name__}: {error}")
    for note in notes:
        _say("note", with_flags(note))
    return 0


def console() -> None:
    """Run as a program, and exit with the command's status."""
    # Collecting and tearing down JAX's many objects would add half a second.
    gc.set_threshold(1_000_000)
    status = main(cache=True)
    if status == 130:  # JAX would first finish the call that was interrupted
        sys.stderr.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)
