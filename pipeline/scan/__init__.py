"""From a stream of pulses to dwells and sweeps."""
