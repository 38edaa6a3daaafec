"""Arbitrary bytes for the three parsers and the wire decoder, and whatever they accept for the stages behind them."""
