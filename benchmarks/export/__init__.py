"""``highd export``: one drive, for other simulators."""
