"""The entry point, which turns every failure into one line."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from iorjax._cli.arguments import UsageError, build_parser
from iorjax._cli.flags import with_flags
from iorjax._messages import message_of


def _fail(message: object, status: int = 1) -> int:
    text = with_flags(message_of(message)) if isinstance(message, Exception) else str(message)
    print("iorjax: error:", " ".join(text.split()), file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None, *, cache: bool = False) -> int:
    """Run a command, and return its exit status. The `cache` would stay on for the process."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser().parse_args(argv)
        arguments.cache = cache and getattr(arguments, "cache", False)
        notes: list[str] = getattr(arguments, "notes", [])
        name = arguments.command.replace("-", "_")
        import_module(f"iorjax._cli.commands.{name}").run(arguments, notes)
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
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        return _fail("out of memory; lower --resamples or the sample size")
    except (ValueError, TypeError, ImportError) as error:
        return _fail(error)
    except Exception as error:
        return _fail(f"{type(error).__name__}: {error}")
    for note in notes:
        print("iorjax: note:", " ".join(with_flags(note).split()), file=sys.stderr)
    return 0


def console() -> None:
    """Run as a program. Collecting and tearing down JAX's many objects would add half a second."""
    gc.set_threshold(1_000_000)
    status = main(cache=True)
    gc.freeze()
    sys.exit(status)
