"""Where pulses come from."""
