"""Files from pandas, polars and DuckDB, and the stored history."""

import json
import subprocess
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyarrow.parquet.encryption as pe
import pytest
from harness import check, config, daemon, stream, table

CLEAN = pd.DataFrame(
    {
        "date": pd.date_range("2020-01-01", periods=40, freq="MS"),
        "a": np.arange(40) % 7 / 8 - 0.25,
        "b": np.arange(40) % 2,
    }
)
INDEXED = CLEAN.set_index("date")


def duck(columns: str, options: str = "") -> Callable[[str], object]:
    return lambda path: duckdb.from_df(CLEAN).query(
        "t", f"copy (select {columns} from t) to '{path}' (format parquet {options})"
    )


WRITERS: dict[str, Callable[[str], object]] = {
    "pandas index": INDEXED.to_parquet,
    "pandas unnamed index": INDEXED.rename_axis(None).to_parquet,
    "pandas row labels": CLEAN.set_axis(np.arange(40) ** 2).to_parquet,
    "pandas zone": INDEXED.tz_localize("Asia/Tokyo").to_parquet,
    "pandas periods": INDEXED.to_period("M").to_parquet,
    "pandas nullable": CLEAN.astype({"a": "float32", "b": "boolean"}).to_parquet,
    "pandas categories": CLEAN.astype({"b": "category"}).assign(ticker=pd.Categorical(["X"] * 40)).to_parquet,
    "pandas feather": CLEAN.to_feather,
    "pandas csv": CLEAN.to_csv,
    "pandas json": lambda path: CLEAN.to_json(path, orient="records", date_format="iso"),
    "pandas seconds in a zone": INDEXED.tz_localize("Asia/Tokyo")
    .pipe(lambda f: f.set_axis(f.index.as_unit("s")))
    .to_parquet,
    "pandas coerced in a zone": lambda path: INDEXED.tz_localize("Asia/Tokyo").to_parquet(path, coerce_timestamps="ms"),
    "pandas gzip": lambda path: CLEAN.to_csv(path, compression="gzip"),
    "pandas excel": lambda path: CLEAN.to_excel(Path(path), engine="openpyxl", startrow=2, startcol=1),
    "pandas partitions": lambda path: CLEAN.assign(year=CLEAN["date"].dt.year).to_parquet(
        path, partition_cols=["year"]
    ),
    "duckdb partitions by date": duck("a, b, date::date as date", ", partition_by (date)"),
    "polars int128 file": pl.from_pandas(CLEAN).with_columns(pl.col("b").cast(pl.Int128)).write_ipc,
    "polars int128 parquet": pl.from_pandas(CLEAN).with_columns(pl.col("b").cast(pl.Int128)).write_parquet,
    "spark int96": lambda path: pq.write_table(pa.table(CLEAN), path, flavor="spark", store_schema=False),
    "polars parquet": pl.from_pandas(CLEAN).write_parquet,
    "polars views": pl.from_pandas(CLEAN).with_columns(pl.col("date").cast(pl.String)).write_ipc,
    "polars categories": pl.from_pandas(CLEAN).with_columns(ticker=pl.lit("X").cast(pl.Categorical)).write_ipc,
    "polars stream": lambda path: pl.from_pandas(CLEAN).write_ipc_stream(path, compression="zstd"),
    "duckdb decimals": duck("b::hugeint as b, a::decimal(9, 3) as a, date::date as date"),
    "duckdb v2": duck("*", ", parquet_version v2, compression lz4_raw"),
    **{
        codec: lambda path, codec=codec: CLEAN.to_parquet(path, compression=codec)
        for codec in ("gzip", "brotli", "lz4")
    },
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_frame_reads_as_the_clean_file(writer: str, tmp_path: Path) -> None:
    CLEAN.to_csv(tmp_path / "clean.csv", index=False)
    WRITERS[writer](str(tmp_path / "data"))
    expected = check(tmp_path / "clean.csv", "--kind", "returns")
    actual = check(tmp_path / "data", "--kind", "returns")
    for key in ("rows", "models", "last_time", "best", "pvalues"):
        assert actual[key] == expected[key]


def test_a_table_of_mixed_models(tmp_path: Path) -> None:
    models = [
        {"regressors": ["a"], "window": 12},
        {"subsets": {"of": ["?"], "size": [2]}},
        {"id": "rule", "position": "lag(b, n)", "grid": {"n": [1, 2]}},
        {"id": "other", "position": "a - m", "grid": {"m": [0.5]}},
    ]
    CLEAN.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "models.json").write_text(json.dumps(models))
    pd.DataFrame(models).to_parquet(tmp_path / "models.parquet")
    pl.DataFrame(models).write_ipc(tmp_path / "models.arrow")
    keys = config(tmp_path / "search.toml", "target = 'a'\nwarmup = 12\nscore = 'direction'")
    reports = [check("--config", keys, tmp_path / "data.csv", "--models", path) for path in tmp_path.glob("models.*")]
    assert reports[0]["models"] == 5
    assert reports[0] == reports[1] == reports[2]


def test_the_history_opens_in_pandas_and_duckdb(tmp_path: Path) -> None:
    values = np.random.default_rng(1).standard_normal((50_000, 2))
    values[7, 1] = np.nan
    with daemon("serve", "--config", config(tmp_path / "search.toml", ""), "--state", tmp_path) as server:
        for start in range(0, 50_000, 2500):
            server.observe(stream(table(values[start : start + 2500], start)))
        server.process.terminate()
        server.process.wait()
    rows = tmp_path / "searches/s/history/rows"
    np.testing.assert_array_equal(pd.read_parquet(rows)[["s0", "s1"]], values)
    assert duckdb.sql(f"select count(distinct time), count(s1) from '{rows}/*.parquet'").fetchall() == [
        (50_000, 49_999)
    ]


def test_a_flipped_bit_in_a_page_with_a_checksum_is_refused(tmp_path: Path) -> None:
    values = np.random.default_rng(1).standard_normal((50, 1))
    path = tmp_path / "rows.parquet"
    pq.write_table(table(values), path, write_page_checksum=True, compression="none", write_statistics=False)
    assert check(path, "--kind", "returns")["rows"] == len(values)
    flipped = bytearray(path.read_bytes())
    flipped[flipped.index(values[7].tobytes())] ^= 1
    path.write_bytes(flipped)
    done = subprocess.run(["realitycheck", "check", path, "--kind", "returns"], capture_output=True, check=False)
    assert (done.returncode, b"checksum" in done.stderr) == (2, True)


def refusal(path: Path) -> str:
    done = subprocess.run(
        ["realitycheck", "check", path, "--kind", "returns"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 2
    return done.stderr


def test_an_index_that_is_only_metadata_is_the_time(tmp_path: Path) -> None:
    for index, last in [(pd.RangeIndex(1981, 2021, name="year"), "2020-01-01"), (pd.RangeIndex(100, 300, 5), "295")]:
        CLEAN[["a", "b"]].set_axis(index).to_parquet(tmp_path / "data")
        assert check(tmp_path / "data", "--kind", "returns")["last_time"] == last


def test_int96_beyond_the_calendar_is_refused_and_does_not_wrap(tmp_path: Path) -> None:
    times = pa.array(np.array(["1500-01-01", "1501-01-01"], dtype="datetime64[ms]"))
    pq.write_table(pa.table({"time": times, "a": [0.1, 0.2]}), tmp_path / "data", flavor="spark", store_schema=False)
    assert "outside the years 1678 to 2261" in refusal(tmp_path / "data")


class PlainKeys(pe.KmsClient):
    def wrap_key(self, key: bytes, master: str) -> str:
        return key.hex()


@pytest.mark.parametrize("plaintext_footer", [False, True])
def test_an_encrypted_file_is_called_that(plaintext_footer: bool, tmp_path: Path) -> None:
    settings = pe.EncryptionConfiguration(footer_key="f", column_keys={"c": ["a"]}, plaintext_footer=plaintext_footer)
    factory = pe.CryptoFactory(lambda _: PlainKeys())
    properties = factory.file_encryption_properties(pe.KmsConnectionConfig(), settings)
    pq.write_table(pa.table(CLEAN), tmp_path / "data", encryption_properties=properties)
    assert "encrypted" in refusal(tmp_path / "data")


def test_a_workbook_of_several_sheets(tmp_path: Path) -> None:
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CLEAN[["date", "a"]].to_excel(book, sheet_name="One", index=False)
        CLEAN.to_excel(book, sheet_name="Both", index=False)
    choices = [(), ("--sheet", "both"), ("--sheet", 2)]
    assert [check(tmp_path / "book.xlsx", "--kind", "returns", *sheet)["models"] for sheet in choices] == [1, 2, 2]


@pytest.mark.parametrize("levels", [["Price", "Ticker"], ["Ticker", "Price"]])
@pytest.mark.parametrize("writer", ["to_csv", "to_parquet"])
def test_a_download_of_several_tickers_is_a_panel(tmp_path: Path, levels: list[str], writer: str) -> None:
    columns = pd.MultiIndex.from_product([["Close", "Volume"], ["LOW", "BRK-B", "^GSPC"]], names=["Price", "Ticker"])
    values = np.random.default_rng(1).integers(95, 100, (80, 6)).astype(float)
    frame = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=80, name="Date"), columns)
    frame.iloc[:20, [1, 4]] = np.nan
    getattr(frame.reorder_levels(levels, axis=1), writer)(tmp_path / "data")
    keys = "assets = '*'\ntarget = 'return(close)'\nbenchmark.position = '0'\nmodels = [{ position = 'rank(volume)' }]"
    earned = (frame["Volume"].rank(axis=1, pct=True).shift() * frame["Close"].pct_change()).sum(axis=1)
    report = check("--config", config(tmp_path / "search.toml", keys), tmp_path / "data")
    assert report["best"]["advantage"] == pytest.approx(earned.iloc[1:].mean(), rel=1e-9)
