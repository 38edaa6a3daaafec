"""From a dwell to weighted sums: the window in time, the lag products, the range mean and the integrator."""
