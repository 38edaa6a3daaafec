"""Pulsewise: a real-time weather-radar signal processor."""
