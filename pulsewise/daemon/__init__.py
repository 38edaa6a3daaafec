"""The stages as processes."""
