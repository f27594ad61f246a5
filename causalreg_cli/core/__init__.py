"""The mathematics: arrays in, arrays out. `docs/method.md` has the derivations.

A row is z = (x, y), so the target is the last column of every vector and matrix here.
"""
