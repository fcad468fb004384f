"""What the Python benchmarks and tests share: running the binary, and a daemon on loopback."""

import http.client
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

Matrix = NDArray[np.float64]

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ["REALITYCHECK_DATA"]).resolve() if "REALITYCHECK_DATA" in os.environ else None
RNG = np.random.default_rng(1)


def table(values: Matrix, start: int = 0) -> pa.Table:
    """Columns s0, s1, ... over the times `start`, `start` + 1, ..."""
    columns = {f"s{index}": column for index, column in enumerate(np.asfortranarray(values).T)}
    return pa.table({"t": np.arange(start, start + len(values)), **columns})


def parquet(values: Matrix, path: Path) -> Path:
    pq.write_table(table(values), path)
    return path


def stream(data: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, data.schema) as writer:
        writer.write_table(data)
    return bytes(sink.getvalue())


def rows(start: int, count: int, columns: int) -> bytes:
    """Of normal noise, as an Arrow stream."""
    return stream(table(RNG.standard_normal((count, columns)), start))


def config(path: Path, keys: str) -> Path:
    path.write_text(f"[[search]]\nname = 's'\n{keys}\n")
    return path


def check(*arguments: object) -> Any:  # noqa: ANN401
    """The JSON report of `realitycheck check`."""
    return json.loads(subprocess.check_output(["realitycheck", "check", "--json", *map(str, arguments)]))


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def usage(*arguments: object) -> Usage:
    """Of one `check`. A small process starts it, since a child's peak memory begins at its parent's size."""
    probe = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.check_output(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
"""
    command = [sys.executable, "-S", "-c", probe, "realitycheck", "check", *map(str, arguments)]
    return Usage(*map(float, subprocess.check_output(command).split()))


def run_parts(parts: list[Callable[[Path], None]]) -> None:
    """Those that the command line names, or else all, each in a folder of its own."""
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{part.__name__}")
            # The system's temporary folder may be in memory, where a sync costs nothing.
            with tempfile.TemporaryDirectory(dir=ROOT / "target") as scratch:
                part(Path(scratch))


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    return statistics.median(seconds(work) for _ in range(repeats))


class Daemon:
    def __init__(self, process: subprocess.Popen[str], address: str) -> None:
        self.process = process
        self.address = address
        self.url = f"http://{address}"
        self.local = threading.local()

    def call(self, path: str, body: bytes | None = None) -> bytes:
        """GETs or POSTs, over one kept connection per thread."""
        if not hasattr(self.local, "connection"):
            self.local.connection = http.client.HTTPConnection(self.address, timeout=600)
        elif time.monotonic() - self.local.last_call > 30:
            # A daemon closes an idle connection. The next request opens another.
            self.local.connection.close()
        self.local.last_call = time.monotonic()
        self.local.connection.request("GET" if body is None else "POST", path, body)
        response = self.local.connection.getresponse()
        answer: bytes = response.read()
        if response.status != 200:
            raise RuntimeError(answer.decode())
        return answer

    def observe(self, body: bytes) -> None:
        self.call("/v1/searches/s/observations", body)

    def busy_seconds(self) -> float:
        """What all its updates have taken, by its own latency metric."""
        return float(self.call("/metrics").split(b'update_duration_seconds_sum{search="s"} ')[1].split()[0])

    def bytes_read(self) -> int:
        """From files, cached or not."""
        return int(Path(f"/proc/{self.process.pid}/io").read_text().split("rchar:")[1].split()[0])

    def memory(self, field: str) -> int:
        """VmRSS, or its peak VmHWM, in bytes."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024


@contextmanager
def daemon(*arguments: object, address: str = "127.0.0.1:0") -> Iterator[Daemon]:
    """Runs a command that serves, and kills it afterwards."""
    command = ["realitycheck", *map(str, arguments), "--listen", address]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            log = ""
            for line in process.stderr or ():
                log += line
                if found := re.search(r"listening on http://([\d.:]+)", line):
                    yield Daemon(process, found[1])
                    return
            raise RuntimeError(log)
        finally:
            process.kill()
