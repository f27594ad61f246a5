"""Reading: sources, dialects, columns, and the one pass that turns rows into block moments.

    source → table (csv or frame) → survey of a prefix → plan → batches → scan → dataset

This is the only part of the package that knows polars.
"""
