"""Running work in blocks, on cores, devices and hosts. Nothing here knows what a lifetime is."""
