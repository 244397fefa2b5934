"""Judging what was driven: statistics, clusters and the witness."""
