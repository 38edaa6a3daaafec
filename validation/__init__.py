"""Simulated pulses through the product's own stages, against theory and the papers. `make validate` runs it."""
