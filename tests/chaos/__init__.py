"""A live feed under random faults: `make chaos`."""
