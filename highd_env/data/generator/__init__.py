"""Synthetic traffic: the built-in recordings, and those of ``highd generate``."""
