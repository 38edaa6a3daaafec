"""Pulse files."""
