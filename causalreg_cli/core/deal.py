"""The one pass: deals a file's rows into blocks, and keeps each block's moments."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from causalreg_cli.core.moments import (
    ZEROS,
    Array,
    Integers,
    Moments,
    RowSet,
    Sample,
    take_columns,
    union,
)
from causalreg_cli.options.groups import SelectionOptions

BLOCKS = 200
FEWEST_BLOCKS = 25
# What one file's moment matrices may take before the blocks are halved in number.
MOMENT_BYTES = 256 << 20
# Above this many columns the rows are kept for as long as they are smaller than their moments.
WIDE_COLUMNS = 1000
# Consecutive rows are compared among this many at the start of a file.
HEAD_ROWS = 2000
_ROUNDS_PER_PAGE = 64


def block_count(folds: int, columns: int) -> int:
    """Halving keeps the deal intact: block b of 2n is part of block b mod n."""
    count = max(BLOCKS, folds)
    while count * columns**2 * 8 > MOMENT_BYTES and count % 2 == 0:
        if count // 2 < max(FEWEST_BLOCKS, folds):
            break
        count //= 2
    return count


def dealt_blocks(units: Integers, blocks: int, seed: int) -> Integers:
    """The block of each unit, given in rising order: every round of `blocks` units is a shuffle.

    The shuffles come in pages, each from its own generator, so a unit's block depends on its
    index and the seed alone.
    """
    page_size = blocks * _ROUNDS_PER_PAGE
    first, last = int(units[0]) // page_size, int(units[-1]) // page_size
    rounds = np.broadcast_to(np.arange(blocks), (_ROUNDS_PER_PAGE, blocks))
    pages = [
        np.random.default_rng([seed, page]).permuted(rounds, axis=1).ravel()
        for page in range(first, last + 1)
    ]
    dealt: Integers = np.concatenate(pages)[units - first * page_size]
    return dealt


def regrouped(blocks: Iterable[tuple[int, Sample]], modulus: int | None) -> dict[int, Sample]:
    """Join the blocks whose keys are equal, modulo `modulus` if there is one."""
    groups = defaultdict(list)
    for key, block in blocks:
        groups[key % modulus if modulus else key].append(block)
    return {key: union(groups.pop(key)) for key in sorted(groups)}


@dataclass(frozen=True)
class Dealt:
    """One file's rows of one environment, in blocks.

    Values are relative to `origin`, a typical row, so a column near 1e14 loses no digits. A block's
    key is its place in the deal or its group's hash, taken modulo `modulus` if there is one.
    `head` holds the moments of the first rows, and of the steps from each to the next.
    """

    origin: Array
    blocks: dict[int, Sample]
    modulus: int | None
    head: tuple[Moments, Moments] | None

    @property
    def rows(self) -> int:
        return sum(block.rows for block in self.blocks.values())

    def select(self, columns: Integers) -> "Dealt":
        if np.array_equal(columns, np.arange(len(self.origin))):
            return self
        return Dealt(
            take_columns(self.origin, columns),
            {key: block.select(columns) for key, block in self.blocks.items()},
            self.modulus,
            self.head and (self.head[0].select(columns), self.head[1].select(columns)),
        )

    def widened(self, columns: int) -> "Dealt":
        """With columns of zeros added at the end."""
        kept = np.arange(columns)
        kept[len(self.origin) :] = ZEROS
        return self.select(kept)

    def about(self, origin: Array) -> "Dealt":
        """The same rows, relative to another origin."""
        offset = self.origin - origin
        blocks = {key: block.moved(offset) for key, block in self.blocks.items()}
        return replace(self, origin=origin, blocks=blocks)

    def constants(self) -> Array:
        """Each column's value if it has only one, and NaN otherwise.

        The origin of a constant column is its value, so the test is exact.
        """
        varies = np.zeros(len(self.origin), dtype=bool)
        for block in self.blocks.values():
            varies |= (block.mean != 0) | (block.variances() != 0)
        return np.where(varies, np.nan, self.origin)


class Dealer:
    """Takes batches of rows in file order. Later batches may bring new columns, zero until then.

    Updating a block's matrix pays only once many rows are due to it, so rows wait in a buffer.
    """

    def __init__(self, selection: SelectionOptions) -> None:
        self._selection = selection
        self._origin: Array = np.zeros(0)
        self._blocks: dict[int, Sample] = {}
        self._modulus: int | None = None
        self._head: tuple[Moments, Moments] | None = None
        self._buffer: Array = np.empty((0, 0))
        self._weights: list[Array] = []
        self._groups: list[Integers] = []
        self._waiting = self._dealt = 0

    def add(self, values: Array, weights: Array | None, groups: Integers | None) -> None:
        rows, columns = values.shape
        if not len(self._origin):
            start = np.sort(values[:63], axis=0)
            self._origin = start[len(start) // 2].copy()
        per_block = columns if columns > WIDE_COLUMNS else max(100, 12_000 // columns)
        due = per_block * min(block_count(self._selection.folds, columns), BLOCKS)
        self._make_room(self._waiting + rows, columns, due)
        np.subtract(values, self._origin, out=self._buffer[self._waiting : self._waiting + rows])
        self._waiting += rows
        self._weights += [] if weights is None else [weights]
        self._groups += [] if groups is None else [groups]
        if self._waiting + rows > due:
            self._flush(keep_rows=False)

    def finish(self) -> Dealt:
        if self._waiting:
            self._flush(keep_rows=not self._dealt and len(self._origin) > WIDE_COLUMNS)
        self._buffer = np.empty((0, 0))
        return Dealt(self._origin, self._blocks, self._modulus, self._head)

    def _make_room(self, rows: int, columns: int, due: int) -> None:
        if columns > len(self._origin):
            wider = Dealt(self._origin, self._blocks, self._modulus, self._head).widened(columns)
            self._origin, self._blocks, self._head = wider.origin, wider.blocks, wider.head
        if rows > len(self._buffer) or columns > self._buffer.shape[1]:
            waiting = self._buffer[: self._waiting]
            self._buffer = np.zeros((max(rows, min(8 * rows, due)), columns))
            self._buffer[: len(waiting), : waiting.shape[1]] = waiting

    def _flush(self, keep_rows: bool) -> None:
        values = self._buffer[: self._waiting]
        weights = np.concatenate(self._weights) if self._weights else None
        groups = np.concatenate(self._groups) if self._groups else None
        if not self._dealt and len(values) > 2 and values.shape[1] <= WIDE_COLUMNS:
            head = values[:HEAD_ROWS]
            self._head = Moments.of(head), Moments.of(np.diff(head, axis=0))

        keys = self._keys(len(values), groups)
        # numpy sorts 16-bit integers by radix, several times faster.
        order = np.argsort(keys.astype(np.uint16) if keys.max() < 1 << 16 else keys, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            key, rows = int(keys[members[0]]), values.take(members, axis=0)
            own_weights = None if weights is None else weights[members]
            block: Sample
            if keep_rows:
                block = RowSet(rows, np.ones(len(rows)) if own_weights is None else own_weights)
            else:
                block = Moments.of(rows, own_weights)
            self._blocks[key] = union([self._blocks[key], block]) if key in self._blocks else block
        self._dealt += self._waiting
        self._waiting, self._weights, self._groups = 0, [], []

    def _keys(self, rows: int, groups: Integers | None) -> Integers:
        folds, seed = self._selection.folds, self._selection.seed
        count = block_count(folds, len(self._origin))
        if groups is None:
            units = np.arange(self._dealt, self._dealt + rows) // (self._selection.block_rows or 1)
            groups = dealt_blocks(units, max(BLOCKS, folds), seed)
        elif not self._modulus and len({*self._blocks, *np.unique(groups).tolist()}) <= count:
            return groups
        if self._modulus != count:
            self._modulus, self._blocks = count, regrouped(self._blocks.items(), count)
        return groups % count
