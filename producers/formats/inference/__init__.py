"""What a header leaves unsaid, told from the pulses: the polarisation, and whether the transmit phase is random."""
