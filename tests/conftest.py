import os
import shutil
import signal
from pathlib import Path

import pytest

from tests.support import postgresql, zoom
from tests.support.servers import Library

# A shell starts a background job with SIGINT ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since the tests spend a third of their time waiting."""
    return (yield) + 1


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        for program in mark.args:
            if not shutil.which(program):
                pytest.skip(f"{program} is not installed")
    if item.get_closest_marker("yaz") and not (zoom.library() and shutil.which("yaz-client")):
        pytest.skip("YAZ is not installed")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("ZSERVER_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ZSERVER_TEST_DATA names no folder of real records")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cluster():
    if not postgresql.binaries():
        pytest.skip("PostgreSQL is not installed")
    with postgresql.Cluster() as running:
        yield running


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def new_library(request, tmp_path_factory):
    """Makes empty libraries. A test that uses it runs on both engines."""
    cluster = request.getfixturevalue("cluster") if request.param == "postgresql" else None

    def make():
        folder = tmp_path_factory.mktemp("library")
        return Library(folder, cluster.new_database() if cluster else str(folder / "store.db"))

    return make


@pytest.fixture
def library(new_library):
    return new_library()


@pytest.fixture
def sqlite_library(tmp_path):
    """For what does not depend on the engine."""
    return Library(tmp_path, str(tmp_path / "store.db"))


@pytest.fixture(autouse=True)
def _away_from_the_checkout(tmp_path, monkeypatch):
    """A load writes its rejects file where it is run."""
    monkeypatch.chdir(tmp_path)
