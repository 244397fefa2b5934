"""Reading the named columns of a table, and saying where it is damaged.

``text`` reads a CSV file however it was re-saved, and ``parquet`` reads a Parquet file or a folder
of them. Both return a ``Table``.
"""
