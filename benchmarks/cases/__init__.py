"""``highd cases``: the two case studies of Zhang, Zeinali and Schildbach."""
