"""Tables in object stores, in lakes and behind queries give the results of the same table in memory."""

import contextlib
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import deltalake
import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
import realitycheck as rc
from harness import ROOT
from pyarrow import flight, fs
from realitycheck import _streams

WIDE = pd.read_csv(ROOT / "deploy/examples/backtests.csv", parse_dates=["date"]).iloc[:, :8]
LONG = pa.Table.from_pandas(WIDE.melt("date", var_name="strategy").sort_values("date"), preserve_index=False)
SEARCH = {
    "models": [{"columns": {"of": ["*"], "kind": "returns"}}],
    "input": {"key": "strategy"},
    "bootstrap": {"replicates": 99},
}
EXPECTED = rc.check(LONG, config=SEARCH).report


def assert_is_the_table(source: Callable[[], object]) -> None:
    """Also through a daemon whose limit is far below the table's size."""
    reports = [rc.check(source(), config=SEARCH).report]
    is_in_batches = not isinstance(source(), str | Path)
    with rc.serve(SEARCH | {"limits": {"body_bytes": 9000 if is_in_batches else 10**8}}) as client:
        assert client.observe(source())["accepted_rows"] == len(WIDE)
        reports.append(client.report())
    for report in reports:
        assert (report["rows"], report["models"], report["missing"]) == (len(WIDE), 7, 0)
        assert report["pvalues"] == pytest.approx(EXPECTED["pvalues"])


def test_a_dataset_is_put_in_time_order(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(_streams, "PIECE_BYTES", 5000)
    pq.write_to_dataset(LONG, tmp_path, ["strategy"])
    assert_is_the_table(lambda: ds.dataset(tmp_path, partitioning="hive"))


def test_a_delta_table_leaves_its_deleted_rows_out(tmp_path: Path) -> None:
    deleted = LONG.slice(0, 1).set_column(1, "strategy", pa.array(["wrong"], LONG["strategy"].type))
    deltalake.write_deltalake(tmp_path, pa.concat_tables([LONG, deleted]), partition_by=["strategy"])
    deltalake.DeltaTable(tmp_path).delete("strategy = 'wrong'")
    assert_is_the_table(lambda: deltalake.DeltaTable(tmp_path))
    with rc.serve(SEARCH) as client:
        for part in (tmp_path, tmp_path / "strategy=market", (tmp_path / "strategy=market").as_uri()):
            with pytest.raises(rc.InputError, match="deleted rows"):
                client.observe(part)


def test_a_query_is_read_batch_by_batch() -> None:
    database = duckdb.connect()
    database.register("returns", LONG)
    assert_is_the_table(lambda: database.sql("SELECT * FROM returns ORDER BY date"))
    assert_is_the_table(lambda: database.execute("SELECT * FROM returns ORDER BY date"))


def test_a_flight_reader_is_read_to_its_end_or_streamed() -> None:
    class Server(flight.FlightServerBase):
        def do_get(self, _context: object, _ticket: object) -> flight.GeneratorStream:
            return flight.GeneratorStream(LONG.schema, LONG.to_batches(7 * 20))

    with Server("grpc://127.0.0.1:0") as server, flight.connect(("127.0.0.1", server.port)) as connection:
        assert_is_the_table(lambda: connection.do_get(flight.Ticket(b"")))
        with rc.serve(SEARCH) as client:
            receipt = client.stream(connection.do_get(flight.Ticket(b"")))
            assert (receipt["accepted_rows"], receipt["rows"]) == (20, len(WIDE))


def test_chunks_may_have_dictionaries_of_their_own() -> None:
    halves = [LONG.slice(0, 3), LONG.slice(3)]
    table = pa.concat_tables(half.set_column(1, "strategy", half["strategy"].dictionary_encode()) for half in halves)
    assert rc.check(table, config=SEARCH).pvalues == EXPECTED["pvalues"]


def test_a_folder_is_sent_with_its_links_and_its_own_partition(tmp_path: Path) -> None:
    pq.write_to_dataset(LONG, tmp_path / "all", ["strategy"])
    (tmp_path / "all/strategy=market").rename(tmp_path / "elsewhere")
    (tmp_path / "all/strategy=market").symlink_to(tmp_path / "elsewhere")
    assert_is_the_table(lambda: tmp_path / "all")
    with rc.serve(SEARCH) as client:
        client.observe(tmp_path / "all/strategy=market")
        assert client.report()["best"]["id"] == "market"


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as sockets:
        return [sockets.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@pytest.fixture
def bucket(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Callable[[str], str]]:
    """Gives the URLs of paths in a bucket of an S3 server on loopback."""
    if not shutil.which("weed"):
        pytest.skip("needs SeaweedFS")
    for name, value in {"ACCESS_KEY_ID": "key", "SECRET_ACCESS_KEY": "secret", "EC2_METADATA_DISABLED": "true"}.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    names = [f"{part}.port{grpc}" for part in ("s3", "master", "volume", "filer") for grpc in ("", ".grpc")]
    ports = free_ports(len(names))
    command = ["weed", "server", "-s3", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", f"-dir={tmp_path}"]
    command += ["-master.telemetry=false", "-s3.port.iceberg=0", "-master.volumeSizeLimitMB=16", "-volume.max=20"]
    command += [f"-{name}={port}" for name, port in zip(names, ports, strict=True)]

    def url(path: str) -> str:
        options = f"scheme=http&endpoint_override=127.0.0.1:{ports[0]}&region=us-east-1&allow_bucket_creation=true"
        return f"s3://bucket/{path}?{options}"

    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            for _ in range(240):
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", ports[0])):
                    break
                time.sleep(0.25)
            fs.FileSystem.from_uri(url(""))[0].create_dir("bucket")
            yield url
        finally:
            server.kill()


def test_a_url_is_read_as_its_files_are(bucket: Callable[[str], str]) -> None:
    files, _ = fs.FileSystem.from_uri(bucket(""))
    pq.write_table(LONG, "bucket/one.parquet", filesystem=files)
    pq.write_to_dataset(LONG, "bucket/parts", ["strategy"], filesystem=files)
    assert_is_the_table(lambda: bucket("one.parquet"))
    assert_is_the_table(lambda: bucket("parts/"))
    with pytest.raises(rc.InputError, match=r"^s3://bucket/typo: there is no such file"):
        rc.check(bucket("typo"), kind="returns")
