"""``highd evaluate``: counts of what happens in one kind of traffic or hazard."""
