import tempfile

import pytest
from hypothesis import HealthCheck, settings

from panelse.cli.main import main
from tests.helpers import Ran

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["whole", "streamed"])
def batching(request, monkeypatch):
    """Run a test once in memory and once in tiny batches that split every kind of group."""
    if request.param == "streamed":
        monkeypatch.setenv("PANELSE_BATCH_ROWS", "41")
        monkeypatch.setenv("PANELSE_HELD_BYTES", "0")


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path_factory):
    """Run the command line in this process, and check that it leaves no temporary file."""
    scratch = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setenv("PANELSE_DEBUG", "")

    def run(*words):
        code = main([str(word) for word in words])
        assert not list(scratch.iterdir())
        out, err = capsys.readouterr()
        assert "fault in panelse" not in err
        return Ran(code, out, err)

    return run
