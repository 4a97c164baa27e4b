"""JAX's persistent compilation cache, in a folder that is private, bounded and kept sound."""

import hashlib
import itertools
import os
import platform
import stat
import sys
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import jax
import numpy as np

_SETTINGS = {  # JAX's default, and ours
    "jax_compilation_cache_max_size": (-1, 128 * 2**20),
    "jax_persistent_cache_min_compile_time_secs": (1, 0),
}
_CPU_INFO = Path("/proc/cpuinfo")
_CPU_FIELDS = ("model name", "flags", "Features", "CPU part", "isa")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class _Exposed(PermissionError):
    """Someone else could put code in the cache."""


def _processor() -> str:
    """A name for this kind of processor, whose code may not run on others that share a home."""
    try:
        with _CPU_INFO.open() as lines:
            first_core = itertools.takewhile(str.strip, lines)  # a blank line ends it
            features = [line for line in first_core if line.startswith(_CPU_FIELDS)]
    except OSError:
        features = []
    if not features:
        extensions = np.show_config("dicts")["SIMD Extensions"]
        features = [platform.processor(), str(extensions)]
    digest = hashlib.sha256(repr(features).encode()).hexdigest()
    return f"{platform.machine()}-{digest[:12]}"


def _check_private(folder: Path, ancestor: bool) -> None:
    """Raise `_Exposed` if another user controls a folder of the cache, or an `ancestor` of it.

    Whoever can write to the cache, or replace a folder above it, can run code as its user.
    """
    if sys.platform == "win32":  # permissions there are not in the mode
        return
    status = folder.stat()
    user = os.geteuid()
    trusted = (user, 0) if ancestor else (user,)
    writers = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if ancestor and status.st_gid in trusted:  # root's group, or the user's own
        writers &= stat.S_IWOTH
    if status.st_uid not in trusted:
        raise _Exposed(f"{folder} belongs to another user")
    # In a sticky folder, other users cannot replace what is ours.
    sticky_ancestor = ancestor and status.st_mode & stat.S_ISVTX
    if writers and not sticky_ancestor:
        raise _Exposed(f"other users can write to {folder}")


def _private_folder(root: Path) -> Path:
    """Make this processor's folder under `root`, and check every folder on the way to it."""
    folder = root / _processor()
    for step in (*reversed(folder.parents), folder):
        if not step.exists():
            step.mkdir(0o700, exist_ok=True)
        _check_private(step, ancestor=step not in (root, folder))
    return folder


def _zstd_decompressor() -> Callable[[bytes], bytes] | None:
    """Zstandard's `decompress`, or None if no library for it is installed."""
    for name in ("compression.zstd", "zstandard"):
        with suppress(ImportError):
            return import_module(name).decompress
    return None


def _is_whole(entry: bytes) -> bool:
    """Whether an entry decompresses. JAX uses Zstandard if it can, and otherwise zlib."""
    decompress = _zstd_decompressor() if entry.startswith(_ZSTD_MAGIC) else zlib.decompress
    if decompress is None:
        return True  # another environment wrote it, and this one will never read it
    try:
        return bool(decompress(entry))
    except Exception:  # each library has its own kind of error
        return False


def _heal(folder: Path) -> None:
    """Remove damaged entries, which JAX would warn of on every run and never replace.

    It reads only the entries that have changed since the last check.
    """
    import filelock

    stamp = folder / ".checked"
    with filelock.FileLock(folder / ".lockfile", timeout=5):  # JAX's own lock
        checked = stamp.stat().st_mtime_ns if stamp.exists() else 0
        names = set(os.listdir(folder))
        keys = [name.removesuffix("-cache") for name in names if name.endswith("-cache")]
        for key in keys:
            entry = folder / f"{key}-cache"
            used = folder / f"{key}-atime"
            status = entry.stat()
            changed = max(status.st_mtime_ns, status.st_ctime_ns) >= checked
            if changed and not _is_whole(entry.read_bytes()):
                entry.unlink()
                used.unlink(missing_ok=True)
            elif used.name not in names:  # without this file, JAX 0.10 can add no entry
                used.touch()
        stamp.write_text("\n")


def enable_cache(path: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, so that later processes need not compile them again.

    This turns on JAX's persistent cache for the whole process, with up to 128 MiB for each kind
    of processor. Whatever you have set in JAX wins. So does an earlier call. A folder that another
    user owns or can write to is refused with a warning, since the cache holds code.

    After `jax.distributed.initialize` it does nothing, and it must not be called before that:
    processes on CPUs can wait for each other for ever once their programs come from a cache.

    Args:
        path: The folder. The default is ``iorjax`` in your cache folder, such as ``~/.cache`` or
            ``$XDG_CACHE_HOME``. If that cannot be written, programs are compiled as usual.

    Returns:
        The folder that JAX now uses, or None if there is no cache.
    """
    import platformdirs

    current = jax.config.values["jax_compilation_cache_dir"]
    if current == "" or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    if current is not None:
        return Path(current)
    if jax.distributed.is_initialized():
        return None
    try:
        if path is None:
            root = platformdirs.user_cache_path("iorjax", appauthor=False)
        else:
            root = Path(path)
        folder = _private_folder(root.expanduser().resolve())
        _heal(folder)
    except (OSError, RuntimeError) as error:  # RuntimeError: no home folder, or no file locks
        if path is not None or isinstance(error, _Exposed):
            warnings.warn(f"compiled programs will not be cached: {error}", stacklevel=2)
        return None
    for name, (default, ours) in _SETTINGS.items():
        if name.upper() not in os.environ and jax.config.values[name] == default:
            jax.config.update(name, ours)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    return folder
