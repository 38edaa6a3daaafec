"""Calibration from the sky: a birdbath scan, and the sun."""
