"""What a worker keeps once its work is done."""

import platform
import subprocess
import sys
from contextlib import closing

import pytest
from sqlalchemy import column, select, table

from tests.support.jobs import Pool
from zserver.store.engines import engine_for

TWO_LARGE_SORTS = r"""
import pathlib, re
from zserver.server.memory import tune

def held():
    return int(re.search(r"RssAnon:\s*(\d+)", pathlib.Path("/proc/self/status").read_text())[1])

tune()
before = held()
for _ in range(2):
    keys = b"k" * (24 << 20)
    del keys
print(held() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc that would keep it")
def test_a_large_block_goes_back_to_the_system():
    kib = subprocess.run([sys.executable, "-c", TWO_LARGE_SORTS], capture_output=True, check=True).stdout
    assert int(kib) < 1024


def test_a_connection_does_not_inherit_the_large_cache_of_a_writer(tmp_path):
    engine = engine_for(str(tmp_path / "store.db"))
    with engine.pool.connect() as connection:
        engine.prepare_to_write(connection)
    cache_size = select(column("cache_size")).select_from(table("pragma_cache_size"))
    with closing(Pool(engine)) as pool:
        assert pool.lend(lambda connection: connection.rows(cache_size, {})) == [(-3072,)]
    engine.pool.dispose()


def test_a_worker_frees_the_tables_of_unused_encodings():
    script = (
        "import sys; from zserver.server.memory import tune\n"
        "before = sys.getallocatedblocks(); tune(); print(before - sys.getallocatedblocks())"
    )
    assert (
        int(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout) > 200_000
    )
