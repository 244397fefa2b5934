"""Helpers of all commands: the terminal, figures, output folders and provenance."""
