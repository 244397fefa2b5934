"""Recordings: finding, reading, generating, caching and writing them."""
