"""The evidence in `docs/benchmarks.md`. Run it with `python -m benchmarks`."""
