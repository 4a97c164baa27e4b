"""``python -m iorjax``."""

from iorjax._cli.main import console

console()
