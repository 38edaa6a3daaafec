"""Echo from beyond the unambiguous range c T/2, put at its true range. Trip 0 is the first trip.

phase_code, separation   SZ codes and magnetrons: the trips are told apart by the phases of the pulses
surveillance             split cuts and batch mode: long periods show where the echo is
batch                    parts a ray of batch mode into its long and its short periods
"""
