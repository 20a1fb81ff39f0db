"""Zebra, set up as favourably as its packaged MARC 21 profile allows."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_TABLES = Path("/usr/share/idzebra-2.0/tab")
_MORE_RULES = "melm 001 Local-number\nmelm 020$a ISBN\n"


class Zebra:
    name = "Zebra"
    elements = "zebra::data"  # the stored bytes, with no filter

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._settings = folder / "zebra.cfg"
        (folder / "register").mkdir(parents=True, exist_ok=True)
        (folder / "bench.abs").write_text((_TABLES / "marc21.abs").read_text() + _MORE_RULES)
        settings = {
            "profilePath": f"{folder}:{_TABLES}",
            "attset": "bib1.att",
            "recordType": "grs.marcxml.bench",
            "encoding": "utf-8",
            "storeData": 1,
            "memMax": 500,
            "register": f"{folder}/register:200G",
            **dict.fromkeys(["lockDir", "keyTmpDir", "setTmpDir"], folder),
        }
        self._settings.write_text("".join(f"{key}: {value}\n" for key, value in settings.items()))

    def loading(self, file: Path) -> list[str]:
        return ["zebraidx", "-c", str(self._settings), "-v", "none,fatal", "update", str(file)]

    def size(self) -> int:
        return sum(file.stat().st_blocks * 512 for file in (self.folder / "register").iterdir())

    @contextmanager
    def serving(self) -> Iterator[str]:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        command = ["zebrasrv", "-c", str(self._settings), "-l", f"{self.folder}/log", f"tcp:127.0.0.1:{port}"]
        with subprocess.Popen(command) as self.process, socket.socket() as probe:
            try:
                while self.process.poll() is None and probe.connect_ex(("127.0.0.1", port)):
                    time.sleep(0.05)
                probe.close()
                yield f"127.0.0.1:{port}/Default"
            finally:
                self.process.terminate()
