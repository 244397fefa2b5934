"""Trained models as policies."""
