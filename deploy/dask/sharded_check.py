"""Runs `realitycheck check` in shards on a Dask cluster, and prints the merged report.

Every worker needs the `realitycheck` package. The config and the data travel with the tasks, so no
shared file system is needed. Dask reruns the shards of a worker that dies.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import realitycheck as rc
from distributed import Client, Future


def check_shard(
    binary: str | None, shard: str, config: bytes, data: Sequence[tuple[str, bytes]], flags: Sequence[str]
) -> str:
    """Returns one shard's summary."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "search.toml").write_bytes(config)
        for name, contents in data:
            Path(folder, name).write_bytes(contents)
        own = ["--config", "search.toml", "--shard", shard, "--summary", "summary.json", "--no-audits"]
        rc.run("check", *own, *flags, *(name for name, _ in data), cwd=folder, binary=binary)
        return Path(folder, "summary.json").read_text(encoding="utf-8")


def sharded_check(
    client: Client,
    config: Path,
    data: Sequence[Path],
    shards: int,
    flags: Sequence[str] = (),
    binary: str | None = None,
) -> str:
    """Returns the merged report of each search, as a line of JSON."""
    # Data that is part of the graph can be sent again when a worker is lost; scattered data cannot.
    files: Future[Any] = client.submit(
        list, [[f"{index}-{path.name}", path.read_bytes()] for index, path in enumerate(data)]
    )
    names = [f"{index}/{shards}" for index in range(shards)]
    futures = [client.submit(check_shard, binary, name, config.read_bytes(), files, flags, retries=2) for name in names]
    with tempfile.TemporaryDirectory() as folder:
        for index, summary in enumerate(client.gather(futures)):
            Path(folder, f"{index}.json").write_text(summary, encoding="utf-8")
        return rc.run("merge", "--json", *(f"{index}.json" for index in range(shards)), cwd=folder, binary=binary)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="+")
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--shards", type=int, required=True)
    parser.add_argument("--scheduler", help="the cluster's address (default: a local cluster on loopback)")
    parser.add_argument("--binary", help="its name or absolute path, here and on the workers (default: the package's)")
    parser.add_argument("--flag", action="append", default=[], help="passed to check, as in --flag=--replicates=5000")
    args = parser.parse_args()
    if args.shards < 1:
        parser.error("--shards must be at least 1")
    local = {} if args.scheduler else {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    try:
        with Client(args.scheduler, **local) as client:
            print(sharded_check(client, args.config, args.data, args.shards, args.flag, args.binary), end="")
    except (OSError, RuntimeError) as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
