"""The moments of every rolling window, without ever subtracting one running sum from another.

Time is cut into blocks as long as the window (van Herk, 1992). A window is then the end of one
block and the start of the next, and each of those is a cumulative sum within its block. Both are
taken about the first row of the later block, which lies in the window. So a huge value outside
the window costs no digits, and what is constant within it has a spread of exactly zero.
"""

import numpy as np
import polars as pl

from panelse.common.records import record
from panelse.engine.batch import Batch, Floats, Ints, run_starts
from panelse.engine.moments import GroupMoments


@record
class Windows:
    moments: GroupMoments  # its `groups` are the positions of each window's last row
    sizes: Ints


def rolling_moments(batch: Batch, groups: Ints, periods: Ints, length: int, least: int) -> Windows:
    """For the windows with at least `least` rows. The batch is sorted by group and then period."""
    # Groups follow one another on one timeline, in blocks of their own and a block apart.
    stride = (int(periods.max()) // length + 2) * length
    moment = groups * stride + periods
    last = np.append(run_starts(moment)[1:], len(moment)) - 1
    first = np.searchsorted(moment, moment[last] - length + 1)
    first, last = (ends[last - first + 1 >= least] for ends in (first, last))

    block_starts = run_starts(moment // length)
    block = np.repeat(np.arange(len(block_starts)), np.diff(block_starts, append=len(moment)))
    own_origin = batch.values[:, block_starts[block]]
    next_origin = batch.values[:, np.append(block_starts[1:], 0)[block]]
    sums = _cumulative(batch, own_origin, block, backwards=False)[:, last]
    reaches_back = block[first] < block[last]
    earlier = _cumulative(batch, next_origin, block, backwards=True)[:, first]
    sums += np.where(reaches_back, earlier, 0.0)

    width = len(batch.values) + 1
    grams, (above, beside) = np.empty((width, width, len(last))), np.triu_indices(width)
    grams[above, beside] = grams[beside, above] = sums
    return Windows(GroupMoments.about(own_origin[:, last], grams, last), last - first + 1)


def _cumulative(batch: Batch, origin: Floats, block: Ints, backwards: bool) -> Floats:
    """Running sums within each block of the upper triangle of w·u·u', with u = (1, v − origin)."""
    u = np.vstack([np.ones(len(batch)), batch.values - origin])
    weighted, pairs = batch.weighted(u), zip(*np.triu_indices(len(u)), strict=True)
    products = [pl.Series(f"{i} {j}", weighted[i] * u[j]) for i, j in pairs]
    frame = pl.DataFrame([pl.Series("block", block).set_sorted(), *products])
    running = (
        frame.lazy().group_by("block", maintain_order=True).agg(pl.all().cum_sum(reverse=backwards))
    )
    by_block = running.collect(engine="in-memory").drop("block")
    return np.array([column.explode().to_numpy() for column in by_block])
