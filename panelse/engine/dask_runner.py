"""The same jobs as `runner`, mapped over Dask workers. Only this file imports Dask.

It is optional and so imported by name, which leaves its clients and bags without types.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import reduce
from operator import itemgetter
from typing import Any, TypeVar

import polars as pl

from panelse.common.records import record
from panelse.common.scratch import Scratch
from panelse.engine.batch import Batch, concatenate
from panelse.engine.runner import Scattered
from panelse.engine.scan import Scan, slice_edges
from panelse.engine.sums import add
from panelse.errors import DataError, import_extra
from panelse.options import Execution

T = TypeVar("T")

_OWN_SUMS = -1  # the bucket number of sums that need no shuffle
_RETRIES = 2  # of a failed read; Dask itself reruns the tasks of a worker that died


@record
class DaskRunner:
    """Each task reads its own slice of the dataset, so only sums reach this process."""

    client: Any

    def distinct(self, frame: pl.LazyFrame) -> pl.Series:
        def union(pieces: Iterable[pl.DataFrame]) -> pl.DataFrame:
            return pl.concat(pieces).unique()

        height = frame.select(pl.len()).collect().item()
        scan = Scan(frame, slice_edges(height, 1))
        found: pl.DataFrame = self._reduce(_numbers(len(scan)).map(scan.slice), union)
        return found.to_series().drop_nulls()

    def total(self, job: Callable[[int], T], count: int) -> T:
        total: T = self._reduce(_numbers(count).map(job), _sum)
        return total

    def shuffle(
        self,
        scatter: Callable[[int], Scattered[T]],
        gather: Callable[[Batch], T],
        count: int,
        spill: bool,
    ) -> T:
        """Each slice gives its own sums and pieces for buckets, which Dask's group-by unites."""

        def read(number: int) -> list[tuple[int, object]]:
            sums, pieces = scatter(number)
            return [(_OWN_SUMS, sums), *pieces.items()]

        # Held as lists: Dask would otherwise share one lazy iterator between both branches.
        parts = _numbers(count).map_partitions(lambda one: read(*one))
        sums = parts.filter(lambda part: part[0] == _OWN_SUMS).pluck(1)
        pieces = parts.filter(lambda part: part[0] != _OWN_SUMS)
        buckets = pieces.groupby(itemgetter(0), shuffle="tasks")
        gathered = buckets.map(lambda found: gather(concatenate([b for _, b in found[1]])))
        total: T = self._reduce(_bags().concat([sums, gathered]), _sum)
        return total

    def _reduce(self, bag: Any, combine: Callable[[Iterable[Any]], Any]) -> Any:
        return self.client.compute(bag.reduction(combine, combine), retries=_RETRIES).result()


def _bags() -> Any:
    return import_extra("dask.bag", "dask", "Running on a cluster")


def _numbers(count: int) -> Any:
    return _bags().range(count, npartitions=count)


def _sum(parts: Iterable[T | None]) -> T | None:
    return reduce(add, parts, None)


@contextmanager
def connect(execution: Execution, scratch: Scratch) -> Iterator[DaskRunner]:
    """Joins --scheduler, or starts --workers on this machine for as long as the block lasts."""
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    with ExitStack() as stack:
        address = execution.scheduler or stack.enter_context(_local_cluster(execution, scratch))
        try:
            client = stack.enter_context(
                distributed.Client(address, timeout=15, set_as_default=False)
            )
            client.wait_for_workers(1, timeout=600)
        except (OSError, ValueError) as error:
            raise DataError(
                f"No Dask cluster with workers answers at {address}. Check the address, and "
                "that its workers have started."
            ) from error
        try:
            yield DaskRunner(client)
        except distributed.KilledWorker as error:
            raise DataError(
                "Dask workers died again and again on one task. Give each more memory."
            ) from error


def _local_cluster(execution: Execution, scratch: Scratch) -> Any:
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    dask = import_extra("dask", "dask", "Running on a cluster")
    workers = execution.workers or 1
    threads = max(1, (execution.threads or pl.thread_pool_size()) // workers)
    with dask.config.set({"temporary-directory": str(scratch.new_path())}):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            # Without an address the scheduler's HTTP server would listen on every interface.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            env={"POLARS_MAX_THREADS": str(threads)},
            silence_logs=logging.CRITICAL,
        )
