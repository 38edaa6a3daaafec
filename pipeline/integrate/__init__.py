"""The integrate stage: the order of the steps from pulses to rays, and nothing else."""
