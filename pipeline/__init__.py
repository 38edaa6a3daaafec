"""Data model, transport and the two processing stages."""

__version__ = "0.1.0"
