"""From a stream of pulses to dwells and sweeps. Nothing here looks at a sample.

    continuity, clock, periods, encoder   mend each pulse's header; `queue` runs them and holds the clean pulses
    antenna, dwells                       cut the clean pulses into dwells
    rests, sweeps, volumes                group the dwells

Every decision rests on the pulses alone, never on how they were cut into blocks. A step waits for later pulses only
while a header is in doubt, so a tidy feed is not delayed.
"""
