"""The options of a run. Nothing here imports numpy or polars, so `--help` stays quick."""
