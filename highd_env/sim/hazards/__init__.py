"""Staged events. Each kind is one module, and ``catalogue`` lists them."""
