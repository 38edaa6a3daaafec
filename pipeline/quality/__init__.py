"""The quality stage. `steps` holds the order of its steps, for live rays and whole sweeps alike."""
