"""Staged events: what kinds there are, who plays them, and how they unfold."""
