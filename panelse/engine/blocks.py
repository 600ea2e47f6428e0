"""The K×K blocks that sandwich variances are made of, each computed once from summed scores."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from panelse.engine.batch import Batch, Dimension, Floats, Grouping, Ints, joint_codes, runs
from panelse.engine.rows import Rows
from panelse.engine.sums import Seen, full_table, gram, group_sums, lagged_products, present

ROWS: Grouping = frozenset()

_TABLE_CELLS = 1 << 18  # an intersection up to this size is summed in one table
_BITMAP_CELLS = 1 << 25


@dataclass(frozen=True)
class Block:
    """Σ s s' over the groups' sums s, plus kernel[l−1] × the products of sums l periods apart.

    With a kernel, the grouping is time alone or entity × time.
    """

    by: Grouping
    kernel: tuple[float, ...] = ()

    @staticmethod
    def of(*dimensions: Dimension, kernel: Iterable[float] = ()) -> "Block":
        return Block(frozenset(dimensions), tuple(kernel))


def inclusion_exclusion(dimensions: Sequence[Dimension]) -> list[tuple[float, Block]]:
    """Signed blocks that count once each pair of rows that shares a group in any dimension.

    Cameron, Gelbach and Miller (2011).
    """
    return [
        ((-1.0) ** (size + 1), Block.of(*subset))
        for size in range(1, len(dimensions) + 1)
        for subset in combinations(dimensions, size)
    ]


class Blocks:
    """Blocks of one set of scores. Ask `compute` for all at once, and they share their passes."""

    def __init__(self, scores: Rows, width: int) -> None:
        self._rows = scores
        self._width = width
        self._matrices: dict[Block, Floats] = {}
        self._tables: dict[Grouping, Floats] = {}
        self._counts: dict[Grouping, int] = {ROWS: scores.size}
        self._counts |= {frozenset([key]): len(levels) for key, levels in scores.levels.items()}

    def __getitem__(self, block: Block) -> Floats:
        if block not in self._matrices:
            self.compute([block])
        return self._matrices[block]

    def count(self, grouping: Grouping) -> int:
        """The number of groups, known once a block of theirs has been computed."""
        return self._counts[grouping]

    def table(self, dimension: Dimension) -> Floats:
        """The scores summed by one dimension: K × groups."""
        self.compute([Block.of(dimension)])
        return self._tables[frozenset([dimension])]

    def compute(self, blocks: Iterable[Block]) -> None:
        wanted = [block for block in dict.fromkeys(blocks) if block not in self._matrices]
        tabled = [block for block in wanted if self._fits_table(block)]
        crossed = [block for block in wanted if block.by and block not in tabled]
        lagged = {block.by for block in crossed if block.kernel}
        plain = [b for b in crossed if b.by not in lagged and self._groups_are_rows(b.by)]
        by_leader: dict[Dimension, list[Block]] = defaultdict(list)
        for block in crossed:
            if block not in plain:
                by_leader[self._order(block.by)[0]].append(block)

        row_block = Block(ROWS)
        need_rows = bool(plain or row_block in wanted) and row_block not in self._matrices
        tables = {block.by for block in tabled} - self._tables.keys()
        self._pass_over(list(tables), need_rows, by_leader)
        for block in plain:
            self._matrices[block] = self._matrices[row_block]
            self._counts[block.by] = self._rows.size
        for block in tabled:
            periods = self._rows.levels[self._order(block.by)[-1]].periods
            self._matrices[block] = _products(self._tables[block.by], periods, block.kernel)

    def _pass_over(
        self, tables: list[Grouping], need_rows: bool, by_leader: dict[Dimension, list[Block]]
    ) -> None:
        """One pass for each leading dimension. The first also fills the tables and M(row)."""
        shapes = {by: {d: len(self._rows.levels[d]) for d in self._order(by)} for by in tables}

        def simple(batch: Batch) -> dict[Grouping, Any]:
            sums = {by: _table_sums(batch, shape) for by, shape in shapes.items()}
            return sums | ({ROWS: gram(batch.values)} if need_rows else {})

        totals: dict[Grouping, Any] | None = None
        for leader, blocks in by_leader.items():
            orders = {block.by: self._order(block.by) for block in blocks}
            periods = {by: self._rows.levels[order[-1]].periods for by, order in orders.items()}
            job = _CellProducts(blocks, orders, periods)
            if totals is None:
                found, totals = self._rows.fold_both(leader, job, simple)
            else:
                found = self._rows.fold_whole(leader, job)
            self._matrices |= found[0]
            self._counts |= found[1]
        if totals is None:
            totals = self._rows.fold(simple) if tables or need_rows else {}
        if need_rows:
            self._matrices[Block(ROWS)] = totals[ROWS]
        for by, shape in shapes.items():
            table = full_table(totals[by], math.prod(shape.values()))
            if len(by) > 1:
                table, self._counts[by] = table[:-1], int(np.count_nonzero(table[-1]))
            self._tables[by] = table

    def _order(self, grouping: Grouping) -> list[Dimension]:
        """The dimension with the most groups leads, as it splits the rows finest. Time is last."""
        levels = self._rows.levels
        return sorted(grouping, key=lambda d: (levels[d].periods is not None, -len(levels[d]), d))

    def _fits_table(self, block: Block) -> bool:
        if len(block.by) <= 1:
            return bool(block.by)
        cells = math.prod(len(self._rows.levels[dimension]) for dimension in block.by)
        return not block.kernel and cells <= min(_TABLE_CELLS, self._rows.size // 4)

    def _groups_are_rows(self, grouping: Grouping) -> bool:
        """Whether no two rows share a group, asked only where the answer saves real work."""
        order = self._order(grouping)
        leader = self._rows.levels[order[0]]
        if leader.counts[leader.split].sum() < self._rows.size // 8 and self._width < 16:
            return False
        keys, shape = self._rows.keys_only(), {d: len(self._rows.levels[d]) for d in order}
        cells = math.prod(shape.values())
        if cells <= _BITMAP_CELLS and not keys.distributed:
            seen = keys.fold(lambda batch: Seen(cells, _cell_codes(batch, shape)))
            return bool(np.count_nonzero(seen.marked()) == keys.size)

        def count(batch: Batch) -> int:
            return len(present(joint_codes([batch.keys[dimension] for dimension in order]))[0])

        return keys.fold_whole(order[0], count) == keys.size


def _products(sums: Floats, periods: Ints | None, kernel: Sequence[float]) -> Floats:
    if not kernel:
        return gram(sums)
    assert periods is not None
    return gram(sums) + lagged_products(sums, periods, kernel)


def _cell_codes(batch: Batch, shape: dict[Dimension, int]) -> Ints:
    return np.asarray(np.ravel_multi_index([batch.keys[d] for d in shape], tuple(shape.values())))


def _table_sums(batch: Batch, shape: dict[Dimension, int]) -> Any:
    if len(shape) == 1:
        ((dimension, size),) = shape.items()
        return group_sums(batch.keys[dimension], batch.values, size)
    with_ones = np.vstack([batch.values, np.ones(len(batch))])  # to tell which cells have rows
    return group_sums(_cell_codes(batch, shape), with_ones, math.prod(shape.values()))


@dataclass(frozen=True)
class _CellProducts:
    """Blocks of intersections, from a batch that holds whole groups of the leading dimension."""

    blocks: list[Block]
    orders: dict[Grouping, list[Dimension]]
    periods: dict[Grouping, Ints | None]

    def __call__(self, batch: Batch) -> tuple[dict[Block, Floats], dict[Grouping, int]]:
        matrices, counts = {}, {}
        for by, order in self.orders.items():
            cells, starts = runs(batch, order)
            if len(starts) < len(cells):
                cells = cells.take(starts).holding(np.add.reduceat(cells.values, starts, axis=1))
            counts[by] = len(cells)
            for block in (block for block in self.blocks if block.by == by):
                timeline = None
                if block.kernel and (periods := self.periods[by]) is not None:
                    # Entities follow one another on one timeline, further apart than any lag.
                    stride = int(periods[-1] - periods[0]) + len(block.kernel) + 1
                    timeline = cells.keys[order[0]] * stride + periods[cells.keys[order[1]]]
                matrices[block] = _products(cells.values, timeline, block.kernel)
        return matrices, counts
