"""On real local clusters, which listen on loopback only."""

import os
import subprocess

import numpy as np
import polars as pl
import psutil
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import panelse
from panelse.common.scratch import Scratch
from panelse.engine import thinning
from panelse.engine.dask_runner import connect
from panelse.fixed_effects import elimination
from panelse.options import Execution
from tests.helpers import COMMAND, SAMPLE, Ran, close, figures, make_panel, same_results


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """Shuffled, so that every firm is split across files."""
    folder = tmp_path_factory.mktemp("dataset")
    data = make_panel(firms=60, years=10, repeats=0.3)
    data = data.with_columns(name="F" + data["firm"].cast(str))
    for number, part in enumerate(data.iter_slices(150)):
        part.write_parquet(folder / f"{number}.parquet")
    return folder


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, scheduler_kwargs={"dashboard": False}, **options) as cluster:
        yield cluster


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + z", {"se": "all", "weights": "w", "where": "z1 > -2"}),
        ("y ~ x + C(region) | name + year", {}),
        ("y ~ x | firm + year + region", {}),
        ("y ~ x | name[year] + year", {"weights": "w"}),
        ("y ~ x + C(name)", {}),
        ("y ~ x | ind^year | endog ~ z1 + z2", {"model": "gmm"}),
        ("flag ~ x", {"model": "logit", "se": "cluster,fm"}),
        ("flag ~ x * z + offset(z1) | ind + year", {"model": "probit", "margins": True}),
        ("y ~ scale(x, by=ind) + I(x / w) | endog ~ z1 + z2", {"first_stage": True}),
        ("rating ~ x", {"model": "ologit", "se": "white"}),
        ("y ~ x", {"model": "tobit", "se": "white"}),
        ("count ~ x | firm", {"model": "poisson", "se": "cluster"}),
    ],
)
def test_a_cluster_gives_one_process_numbers(formula, options, dataset, cluster, monkeypatch):
    expected = panelse.fit(dataset, formula, cluster="name,year", **options)
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "200")
    found = panelse.fit(
        dataset, formula, cluster="name,year", scheduler=cluster.scheduler_address, **options
    )
    same_results(found, expected)


@pytest.mark.parametrize("effects", ["+ C(year)", "| firm + year"])
def test_degenerate_terms_are_the_same_on_a_cluster(effects, cluster, monkeypatch, tmp_path):
    """The sample is large enough to be thinned, and the outlier takes all of its rows."""
    monkeypatch.setattr(thinning, "_NUMBERS", 10_000)
    data = make_panel(firms=1_500, years=8).with_columns(
        law=(pl.col("ind") == 0) & (pl.col("year") > 1993),
        outlier=pl.col("z") + 1e3 * (pl.int_range(pl.len()) == 5),
    )
    data.write_parquet(path := tmp_path / "panel.parquet")
    formula, methods = f"y ~ x + law + outlier {effects}", "cluster:ind,cluster:year,cluster:firm"
    expected = panelse.fit(data, formula, se=methods)
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "4000")
    found = panelse.fit(path, formula, se=methods, scheduler=cluster.scheduler_address)
    same_results(found, expected)
    assert np.isnan(figures(found, "cluster:firm")[:3]).tolist() == [False, False, True]


def test_groups_and_saved_rows_on_a_cluster(dataset, cluster, monkeypatch, tmp_path):
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "200")
    found = []
    for scheduler in (None, cluster.scheduler_address):
        options = {"by": "name", "time": "year", "window": 6, "scheduler": scheduler}
        panelse.groups(dataset, "y ~ x", save=tmp_path / "a.parquet", **options)
        panelse.fit(
            dataset, "y ~ x | name + year", save=tmp_path / "b.parquet", scheduler=scheduler
        )
        found.append([pl.read_parquet(tmp_path / f"{name}.parquet")["fitted"] for name in "ab"])
    close(*found)


class DieOnce(WorkerPlugin):
    def __init__(self, marker):
        self.marker, self.finished = marker, 0

    def transition(self, key, start, finish, **_):
        self.finished += finish == "memory"
        if self.finished == 12 and not self.marker.exists():
            self.marker.touch()
            os._exit(1)


def test_a_run_survives_a_workers_death(dataset, cluster, monkeypatch, tmp_path):
    expected = panelse.fit(dataset, "y ~ x", cluster="firm,year")
    monkeypatch.setenv("PANELSE_BATCH_ROWS", "100")
    with Client(cluster) as client:
        client.register_plugin(DieOnce(tmp_path / "died"), name="die")
        found = panelse.fit(
            dataset, "y ~ x", cluster="firm,year", scheduler=cluster.scheduler_address
        )
        client.unregister_worker_plugin("die")
    assert (tmp_path / "died").exists()
    same_results(found, expected)


@pytest.mark.parametrize(
    ("formula", "se"),
    [
        ("y ~ x", "jackknife:firm"),
        ("y ~ x | firm + year + region", "white"),
        ("y ~ x | firm + ind[year]", "white"),
    ],
)
def test_what_cannot_run_on_a_cluster_says_so(formula, se, dataset, cluster, monkeypatch):
    monkeypatch.setattr(elimination, "BLOCK_LEVELS", 5)
    with pytest.raises(panelse.DataError, match="Dask cluster"):
        panelse.fit(dataset, formula, se=se, scheduler=cluster.scheduler_address)


def test_our_own_cluster_listens_on_loopback_only():
    with Scratch() as scratch, connect(Execution(workers=1), scratch):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [socket for process in processes for socket in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_workers_starts_a_cluster_and_leaves_nothing_behind(tmp_path):
    words = ["fit", SAMPLE, "roa ~ lag(pb)", "--cluster", "firm", "year", "--format", "tidy", "-q"]
    environment = os.environ | {"TMPDIR": str(tmp_path), "PANELSE_BATCH_ROWS": "4000"}
    done = subprocess.run(
        [*COMMAND, *words, "--workers", "2"], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr, list(tmp_path.iterdir())) == (0, "", [])
    found = np.array([float(row["std_error"]) for row in Ran(0, done.stdout, "").records])
    close(found, figures(panelse.fit(SAMPLE, "roa ~ lag(pb)", cluster="firm,year")))
