"""The ``iorjax`` command. It reads its arguments and files before it imports JAX."""
