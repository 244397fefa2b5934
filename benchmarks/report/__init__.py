"""Presenting a run: in the terminal, and as one offline page."""
