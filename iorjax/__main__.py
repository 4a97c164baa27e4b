"""``python -m iorjax``."""

from iorjax._cli.main import main

raise SystemExit(main())
