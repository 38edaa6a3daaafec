"""The public Python API; see `pulsewise.__all__`."""
