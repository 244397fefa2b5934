"""``highd convert``: other people's trajectories as recordings in highD's format.

Each format reads its rows into ``tracks``, puts those on a road, and hands periods of traffic to
``pipeline``. NGSIM comes with its road. A ``table``, of which ``dlr`` is a preset, has none, so
``survey`` finds the road in the traffic, and ``checks`` warns if the result would mislead.
"""
