"""The same jobs as `runner`, mapped over Dask workers. Only this file imports Dask."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import reduce
from operator import itemgetter
from typing import Any

import polars as pl

from panelse.engine.batch import Batch, concatenate
from panelse.engine.runner import Scan, Scattered, cut, fold
from panelse.engine.sums import Pile, add
from panelse.errors import DataError, import_extra
from panelse.options import Running
from panelse.scratch import Scratch

_OWN_SUMS = -1  # the bucket number of sums that need no shuffle
_RETRIES = 2  # of a failed read; Dask itself reruns the tasks of a worker that died


@dataclass(frozen=True)
class DaskRunner:
    """Each task reads its own slice of the dataset, so only sums reach this process."""

    client: Any

    def scan(self, frame: pl.LazyFrame, width: int) -> Scan:
        return cut(frame, max(4_096, min(1_000_000, (1 << 24) // width)))

    def distinct(self, frame: pl.LazyFrame) -> pl.Series:
        def merge(pieces: Sequence[pl.Series]) -> pl.Series:
            return pl.concat(pieces).unique()

        found = fold(self, self.scan(frame, 1), lambda _, b: Pile(merge, (merge([b.to_series()]),)))
        return found.merged().drop_nulls()

    def run(
        self,
        scan: Scan,
        scatter: Callable[[int, pl.DataFrame], Scattered],
        gather: Callable[[Batch], Any] | None = None,
    ) -> Any:
        bag = import_extra("dask.bag", "dask", "Running on a cluster")

        def read(number: int) -> list[tuple[int, Any]]:
            sums, pieces = scatter(number, scan.batch(number))
            return [(_OWN_SUMS, sums), *pieces.items()]

        def total(parts: Iterable[Any]) -> Any:
            return reduce(add, parts, None)

        count = max(len(scan), 1)
        # Held as lists: Dask would otherwise share one lazy iterator between both branches.
        parts = bag.range(count, npartitions=count).map_partitions(lambda one: read(*one))
        sums = parts.filter(lambda part: part[0] == _OWN_SUMS).pluck(1)
        if gather is not None:
            pieces = parts.filter(lambda part: part[0] != _OWN_SUMS)
            buckets = pieces.groupby(itemgetter(0), shuffle="tasks")
            gathered = buckets.map(lambda found: gather(concatenate([b for _, b in found[1]])))
            sums = bag.concat([sums, gathered])
        return self.client.compute(sums.reduction(total, total), retries=_RETRIES).result()


@contextmanager
def connect(running: Running, scratch: Scratch) -> Iterator[DaskRunner]:
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    with ExitStack() as stack:
        address = running.scheduler or stack.enter_context(_local_cluster(running, scratch))
        try:
            client = stack.enter_context(
                distributed.Client(address, timeout=15, set_as_default=False)
            )
            client.wait_for_workers(1, timeout=600)
        except (OSError, ValueError) as error:
            raise DataError(f"No Dask cluster with workers answers at {address}.") from error
        try:
            yield DaskRunner(client)
        except distributed.KilledWorker as error:
            raise DataError(
                "Dask workers died again and again on one task. Give each more memory."
            ) from error


def _local_cluster(running: Running, scratch: Scratch) -> Any:
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    dask = import_extra("dask", "dask", "Running on a cluster")
    workers = running.workers or 1
    threads = max(1, (running.threads or pl.thread_pool_size()) // workers)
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
