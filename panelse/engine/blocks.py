"""The K×K blocks that sandwich variances are made of, each computed once from summed scores."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from panelse.common.records import record
from panelse.engine.algebra import gram, lagged_products
from panelse.engine.batch import (
    Batch,
    Dimension,
    Floats,
    Grouping,
    Ints,
    Mask,
    joint_codes,
    present,
    runs,
)
from panelse.engine.compact import Compact, without_dummies
from panelse.engine.rows import Rows
from panelse.engine.sums import GroupSums, PendingSums

ROWS: Grouping = frozenset()
_Shape = dict[Dimension, int]  # of a table of cells: how many groups each dimension has

# Below this share of the rows' squared scores, the squares of their sums by group are rounding.
VANISHING = 1e-12

_TABLE_CELLS = 1 << 18  # an intersection up to this size is summed in one table
_BITMAP_CELLS = 1 << 27


@record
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

    def __init__(self, scores: Rows) -> None:
        self._rows, self._compact = scores, Compact.of(scores)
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
        """Computes the blocks that are not yet known, each in the cheapest of three ways.

        One of few groups comes from a table of their sums. One of many cells, such as firm-years,
        comes from batches that hold whole firms. But most panels have one row in each cell, and
        the block is then that of the rows. Where whole firms would take a shuffle, or the scores
        have a compact form, it pays to find that out first.
        """
        wanted = [block for block in dict.fromkeys(blocks) if block not in self._matrices]
        tabled = [block for block in wanted if self._fits_table(block)]
        of_cells = [block for block in wanted if block.by and block not in tabled]
        lagged = {block.by for block in of_cells if block.kernel}
        likely_rows = [
            b
            for b in of_cells
            if b.by not in lagged and (self._compact or self._is_scattered(b.by))
        ]
        marks = {b.by: bitmap for b in likely_rows if (bitmap := self._bitmap(b.by)) is not None}
        tables = {block.by for block in tabled} - self._tables.keys()
        need_rows = bool(likely_rows or Block(ROWS) in wanted) and Block(ROWS) not in self._matrices
        by_slice = _SliceSums(
            need_rows=need_rows,
            tables={by: self._shape(by) for by in tables},
            marks={by: (self._shape(by), bitmap) for by, bitmap in marks.items()},
            in_loop=self._rows.in_loop,
            compact=self._compact,
        )
        self._pass_over([block for block in of_cells if block not in likely_rows], by_slice)

        for block in likely_rows:
            if self._count_groups(block.by, marks.get(block.by)) == self._rows.size:
                self._matrices[block] = self._matrices[Block(ROWS)]
                self._counts[block.by] = self._rows.size
        self._pass_over([block for block in likely_rows if block not in self._matrices])
        for block in tabled:
            periods = self._rows.levels[self._order(block.by)[-1]].periods
            self._matrices[block] = _products(self._tables[block.by], periods, block.kernel)

    def _pass_over(self, of_cells: list[Block], by_slice: "_SliceSums | None" = None) -> None:
        """Makes one pass for each dimension that leads some cells.

        The first also sums `by_slice`.
        """
        by_leader: dict[Dimension, list[Block]] = defaultdict(list)
        for block in of_cells:
            by_leader[self._order(block.by)[0]].append(block)
        totals = None
        for leader, blocks in by_leader.items():
            orders = {block.by: self._order(block.by) for block in blocks}
            periods = {by: self._rows.levels[order[-1]].periods for by, order in orders.items()}
            job = _CellProducts(blocks, orders, periods, self._rows.in_loop)
            if by_slice and totals is None and not self._compact:
                found, totals = self._rows.fold_both(leader, job, by_slice)
            else:
                found = self._rows.fold_whole(leader, job)
            matrices, counts = found
            self._matrices |= matrices
            self._counts |= counts
        if by_slice is None or by_slice.is_idle:
            return
        row_products, piles = totals or without_dummies(self._rows).fold(by_slice)
        if row_products is not None:
            self._matrices[Block(ROWS)] = row_products
        for by, pile in piles.items():
            merged = pile.merged()  # every code of a single dimension has rows
            self._tables[by], self._counts[by] = merged.sums, len(merged)

    def _shape(self, grouping: Grouping) -> _Shape:
        return {dimension: len(self._rows.levels[dimension]) for dimension in self._order(grouping)}

    def _order(self, grouping: Grouping) -> list[Dimension]:
        """The dimensions by falling number of groups, so the finest split leads. Time is last."""
        levels = self._rows.levels
        return sorted(grouping, key=lambda d: (levels[d].periods is not None, -len(levels[d]), d))

    def _fits_table(self, block: Block) -> bool:
        if len(block.by) <= 1:
            return bool(block.by)
        cells = math.prod(len(self._rows.levels[dimension]) for dimension in block.by)
        return not block.kernel and cells <= min(_TABLE_CELLS, self._rows.size // 4)

    def _is_scattered(self, grouping: Grouping) -> bool:
        leader = self._rows.levels[self._order(grouping)[0]]
        return bool(leader.counts[leader.split].sum() > self._rows.size // 8)

    def _bitmap(self, grouping: Grouping) -> Mask | None:
        """A mark for each cell, which this machine's threads can set as they pass."""
        cells = math.prod(self._shape(grouping).values())
        is_possible = cells <= _BITMAP_CELLS and not self._rows.distributed
        return np.zeros(cells, dtype=bool) if is_possible else None

    def _count_groups(self, grouping: Grouping, marks: Mask | None) -> int:
        if marks is not None:
            return int(np.count_nonzero(marks))
        order = self._order(grouping)

        def count(batch: Batch) -> int:
            return len(present(joint_codes([batch.keys[dimension] for dimension in order]))[0])

        return self._rows.keys_only().fold_whole(order[0], count)


def _products(sums: Floats, periods: Ints | None, kernel: Sequence[float]) -> Floats:
    if not kernel:
        return gram(sums)
    assert periods is not None
    return gram(sums) + lagged_products(sums, periods, kernel)


def _cell_codes(batch: Batch, shape: _Shape) -> Ints:
    (first, _), *others = shape.items()
    codes = batch.keys[first]
    for dimension, size in others:
        codes = codes * size + batch.keys[dimension]
    return codes


@record
class _SliceSums:
    """Sums that need no whole groups: Σ u·u' over a slice's rows, and its sums by group."""

    need_rows: bool
    tables: dict[Grouping, _Shape]
    marks: dict[Grouping, tuple[_Shape, Mask]]  # set for each cell that is met
    in_loop: bool
    compact: Compact | None  # the form in which the batches come

    @property
    def is_idle(self) -> bool:
        return not (self.need_rows or self.tables or self.marks)

    def __call__(
        self, batch: Batch
    ) -> tuple[Floats | None, dict[Grouping, PendingSums[GroupSums]]]:
        for shape, bitmap in self.marks.values():
            bitmap[_cell_codes(batch, shape)] = True
        sums = {
            by: PendingSums(self._sums(_cell_codes(batch, shape), batch))
            for by, shape in self.tables.items()
        }
        if not self.need_rows:
            return None, sums
        return self.compact.gram(batch) if self.compact else gram(batch.values), sums

    def _sums(self, codes: Ints, batch: Batch) -> GroupSums:
        if self.compact:
            return self.compact.sums(codes, batch, self.in_loop)
        return GroupSums.of(codes, batch.values, self.in_loop)


@record
class _CellProducts:
    """Blocks of intersections, from a batch that holds whole groups of the leading dimension."""

    blocks: list[Block]
    orders: dict[Grouping, list[Dimension]]
    periods: dict[Grouping, Ints | None]
    in_loop: bool

    def __call__(self, batch: Batch) -> tuple[dict[Block, Floats], dict[Grouping, int]]:
        """Sums each cell's rows. Gives this batch's part of each block, and its count of cells."""
        matrices, counts = {}, {}
        for by, order in self.orders.items():
            cells, starts = runs(batch, order)
            if len(starts) < len(cells):
                codes = np.repeat(starts, np.diff(starts, append=len(cells)))
                sums = GroupSums.of(codes, cells.values, self.in_loop).sums
                cells = cells.take(starts).with_values(sums)
            counts[by] = len(cells)
            for block in (block for block in self.blocks if block.by == by):
                timeline = None
                if block.kernel and (periods := self.periods[by]) is not None:
                    # Entities follow one another on one timeline, further apart than any lag.
                    stride = int(periods[-1] - periods[0]) + len(block.kernel) + 1
                    timeline = cells.keys[order[0]] * stride + periods[cells.keys[order[1]]]
                matrices[block] = _products(cells.values, timeline, block.kernel)
        return matrices, counts
