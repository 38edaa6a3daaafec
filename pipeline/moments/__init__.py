"""From weighted sums to calibrated moments and their error bars."""
