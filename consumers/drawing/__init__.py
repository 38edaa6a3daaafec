"""The parts of a picture of sweeps: what a name means, where each gate lies, and how a panel is drawn."""
