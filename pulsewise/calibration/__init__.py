"""Bringing pulses and moments to the methods of `pipeline.calibration`."""
