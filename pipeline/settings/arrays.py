"""The `[arrays]` section: the layout of an array file of pulses."""

from pipeline.model.radar import Record


class Arrays(Record):
    """Each key that is set replaces one entry of the default names."""
