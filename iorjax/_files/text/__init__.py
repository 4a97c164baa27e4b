"""From the bytes of any file to a table of cells."""
