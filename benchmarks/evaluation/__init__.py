"""``highd evaluate``: from a plan through episodes to a summary and a report."""
