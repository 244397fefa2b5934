"""``highd collect``: the transitions of an agent, or of the recorded drivers."""
