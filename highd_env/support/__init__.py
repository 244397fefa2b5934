"""Helpers that know nothing of traffic: compiling, arrays, files and progress bars."""
