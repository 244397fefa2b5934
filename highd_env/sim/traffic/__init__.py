"""The other vehicles: replayed, reacting, and beyond the camera's view."""
