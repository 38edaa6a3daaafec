"""Nonuniform beam filling: indexes and flags."""
