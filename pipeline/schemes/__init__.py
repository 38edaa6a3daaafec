"""Pulses that are not uniform, coherent and simultaneous."""
