"""The package's `check`, against the command line."""

import html
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import realitycheck as rc
from harness import ROOT, check

EXAMPLES = ROOT / "deploy/examples"
FILE = EXAMPLES / "backtests.csv"
RETURNS = pd.read_csv(FILE, index_col="date", parse_dates=True)
KEYWORDS = {"kind": "returns", "benchmark": "market", "score": "sharpe", "replicates": 199}
EXPECTED = check(FILE, *(f"--{key}={value}" for key, value in KEYWORDS.items()))
POLARS = pl.read_csv(FILE, try_parse_dates=True)

FRAMES: dict[str, Callable[[], object]] = {
    "path": lambda: FILE,
    "paths": lambda: [str(FILE)],
    "pandas": lambda: RETURNS,
    "pandas with a date column": RETURNS.reset_index,
    "pandas with an unnamed index": lambda: RETURNS.rename_axis(None),
    "pandas with periods": lambda: RETURNS.to_period("D"),
    "pandas nullable": RETURNS.convert_dtypes,
    "pandas newest first": lambda: RETURNS[::-1],
    "dict of pandas": lambda: dict(RETURNS.items()),
    "dict of polars": POLARS.to_dict,
    "dict of lists": lambda: POLARS.to_dict(as_series=False),
    "polars": lambda: POLARS,
    "polars lazy": POLARS.lazy,
    "arrow": POLARS.to_arrow,
    "arrow batch": lambda: POLARS.to_arrow().combine_chunks().to_batches()[0],
    "arrow reader": lambda: POLARS.to_arrow().to_reader(50),
    "duckdb": lambda: duckdb.read_csv(str(FILE)),
    "numpy records": RETURNS.to_records,
}


@pytest.mark.parametrize("frame", FRAMES)
def test_every_kind_of_frame_gives_the_commands_report(frame: str) -> None:
    result = rc.check(FRAMES[frame](), **KEYWORDS)
    assert result.report == EXPECTED
    assert (result.pvalues, result.best, result.doubts) == (EXPECTED["pvalues"], EXPECTED["best"], [])
    assert result.models["id"].to_pylist() == list(RETURNS.columns[1:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", ["C", "F"])
def test_an_array_has_numbered_columns(order: str) -> None:
    values = np.array(RETURNS, order=order)
    by_label = rc.check(values, **KEYWORDS | {"benchmark": 0})
    by_values = rc.check(values[:, 1:], **KEYWORDS | {"benchmark": values[:, 0]})
    assert by_label.pvalues == by_values.pvalues == EXPECTED["pvalues"]
    assert f"strategy_{by_label.best['id']}" == EXPECTED["best"]["id"]


def test_a_benchmark_series_is_matched_by_its_index() -> None:
    result = rc.check(RETURNS.drop(columns="market"), **KEYWORDS | {"benchmark": RETURNS["market"][::-1]})
    assert result.pvalues == EXPECTED["pvalues"]


@pytest.mark.parametrize(
    ("labels", "ids"),
    [
        (pd.MultiIndex.from_product([[5], [0.1 + 0.2, 1.0, 2]], names=["n", "k"]), ["n=5 k=1"]),
        (pd.MultiIndex.from_tuples([(5, 50), (5, 100), (10, 50)]), ["5_100"]),
        (pd.Index([0, 1, 2]), ["1"]),
        (pd.Index([10, 20, 30], name="window"), ["window=20"]),
        (pd.Index(["a,1", "a,2", "a,3"]), ["a,2"]),
    ],
)
def test_labels_become_readable_ids(labels: pd.Index, ids: list[str]) -> None:
    frame = RETURNS.iloc[:, :3].set_axis(labels, axis=1)
    result = rc.check(frame, kind="returns", benchmark=labels[0], except_=[labels[2]])
    assert result.models["id"].to_pylist() == ids
    assert result.best["advantage"] == pytest.approx((frame.iloc[:, 1] - frame.iloc[:, 0]).mean())


def test_a_config_may_be_a_dict_and_two_levels_a_panel() -> None:
    long = pd.read_csv(EXAMPLES / "stocks.csv", parse_dates=["date"])
    search = {
        "name": "markets",
        "assets": "*",
        "combine": "separate",
        "target": "return(close)",
        "cost": np.float64(0.0005),
        "warmup": 60,
        "until": None,
        "benchmark": {"position": "1"},
    }
    models = [{"id": "trend", "position": "sign(close - mean(close, days))", "grid": {"days": np.array([10, 50])}}]
    expected = check("--config", EXAMPLES / "stocks.toml", "--search", "markets", EXAMPLES / "stocks.csv")
    assert rc.check(long, config={"search": [search | {"models": models}]}).report == expected
    wide = long.pivot(index="date", columns="ticker")
    assert rc.check(wide, config=search, models=models).pvalues == expected["pvalues"]
    with pytest.raises(rc.InputError, match="portfolios, markets"):
        rc.check(long, config=EXAMPLES / "stocks.toml")


def test_a_result_shows_itself_and_writes_its_files(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    frame = RETURNS.copy()
    result = rc.check(frame, **KEYWORDS, per_model="models.csv", summary=Path("summary.json"))
    frame.iloc[:] = 0.0
    assert result.verdict.startswith(f"The best of 30 models, `{EXPECTED['best']['id']}`")
    assert result.verdict in str(result)
    assert "<svg" in html.unescape(result._repr_html_())
    assert pd.read_csv("models.csv")["advantage"].tolist() == pytest.approx(result.models["advantage"].to_pylist())
    assert "The best of 30 models" in rc.run("merge", "summary.json")


def test_a_search_of_many_models_has_its_table_and_shows_as_text() -> None:
    days = pd.bdate_range("2020-01-01", periods=150)
    frame = pd.DataFrame(np.random.default_rng(1).standard_normal((len(days), 71)), days).add_prefix("s")
    models = [{"subsets": {"of": ["*"], "except": ["s0"], "size": 3}}]
    result = rc.check(frame, config={"search": {"name": "s", "target": "s0", "models": models}})
    assert result.models.num_rows == 54_740
    assert result.models["stepdown_pvalue"].null_count == 0
    assert result._repr_html_() is None


def test_a_result_can_come_back_from_another_process() -> None:
    result = pickle.loads(pickle.dumps(rc.check(RETURNS, **KEYWORDS)))
    assert (result.report, result.models.num_rows) == (EXPECTED, 30)


def test_a_file_that_changes_is_not_drawn_as_the_result(tmp_path: Path) -> None:
    result = rc.check(shutil.copy(FILE, tmp_path), **KEYWORDS)
    RETURNS.head(100).to_csv(tmp_path / FILE.name)
    with pytest.raises(rc.InputError, match="have changed"):
        _ = result.html


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (RETURNS, {"kind": "returns", "benchmark": "markte"}, "did you mean `market`"),
        (RETURNS, {"kind": "returns", "scor": "sharpe"}, "--score"),
        (RETURNS, {}, "To test them: --kind returns"),
        (RETURNS, {"config": {"scor": "sharpe"}}, "did you mean `score`"),
        (RETURNS, {"kind": "returns", "benchmark": [0.0]}, "1 rows, and the data has 300"),
        (RETURNS.head(0), {"kind": "returns"}, "no rows"),
        (RETURNS.iloc[:, [1, 1]], {"kind": "returns"}, "two columns are named"),
        ({"a": [1.0], "b": [1.0, 2.0]}, {"kind": "returns"}, "no table"),
        (np.zeros((2, 2, 2)), {"kind": "returns"}, "3 dimensions"),
        (3.5, {"kind": "returns"}, "not float"),
        ("absent.csv", {"kind": "returns"}, "absent.csv"),
    ],
)
def test_refusals_are_typed_and_have_the_cause(data: object, keywords: dict[str, object], message: str) -> None:
    with pytest.raises(rc.InputError, match=re.escape(message)):
        rc.check(data, **keywords)


def test_a_column_that_is_left_out_is_a_warning() -> None:
    with pytest.warns(rc.InputNote, match="`comment`"):
        rc.check(pa.table(RETURNS.assign(comment="words")), **KEYWORDS)


def test_long_work_shows_progress_and_ctrl_c_stops_the_engine(tmp_path: Path) -> None:
    code = f"""
import signal, realitycheck as rc
signal.signal(signal.SIGINT, signal.default_int_handler)
rc.check("{EXAMPLES}/prices.csv", config="{EXAMPLES}/rules.toml", replicates=20_000, block=2, threads=1)
"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True, env=environment) as python:
        assert re.fullmatch(r"rules: \d+%\n", python.stderr.readline())
        engine = Path(f"/proc/{python.pid}/task/{python.pid}/children").read_text().split()[0]
        python.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in python.stderr.read()
    assert not Path(f"/proc/{engine}").exists()
    assert not list(tmp_path.iterdir())


def test_the_documented_snippets_run(tmp_path: Path) -> None:
    shutil.copytree(EXAMPLES, tmp_path / "deploy/examples")
    pages = (ROOT / "README.md").read_text() + (ROOT / "docs/python.md").read_text()
    checks = """
assert sweep.models["id"][0].as_py() == "5_50" and sweep.report["models"] == 9 and not sweep.doubts
earned = curves[5, 50].pct_change().dropna()
ratio = lambda returns: returns.mean() / returns.std(ddof=0)
assert abs(sweep.models["advantage"][0].as_py() - (ratio(earned) - ratio(market))) < 1e-9
assert not like_arch.doubts and study.user_attrs["realitycheck"]["pvalues"]["spa"] > 0
"""
    code = "\n".join(re.findall(r"```python\n(.*?)```", pages, re.DOTALL)) + checks
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
