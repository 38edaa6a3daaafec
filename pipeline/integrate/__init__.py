"""From dwells to calibrated moments."""
