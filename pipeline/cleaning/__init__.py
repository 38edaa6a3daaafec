"""What is not weather: interference, ground clutter and noise. Each step works on one dwell."""
