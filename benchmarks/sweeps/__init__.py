"""Driving every agent through the cases of a family of scenarios."""
