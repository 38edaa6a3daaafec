"""Volumes of moments that other processors made, read through xradar."""
