"""Results and pulses on disk."""
