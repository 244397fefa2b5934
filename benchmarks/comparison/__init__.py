"""``highd compare``: stored runs as the tables and the figure of a paper."""
