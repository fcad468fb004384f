"""The package's client and its Optuna callback, against real daemons."""

import contextlib
import json
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import polars as pl
import pytest
import realitycheck as rc
from harness import ROOT, daemon
from realitycheck.optuna import RealityCheckCallback

CONFIG, FILE = (ROOT / "deploy/examples" / name for name in ("backtests.toml", "backtests.csv"))
RETURNS = pd.read_csv(FILE, index_col="date", parse_dates=True)
AGAINST_MARKET = {"score": "sharpe", "benchmark": {"returns": "market"}, "bootstrap": {"replicates": 199}}


def fixed_sample(pvalues: dict[str, float]) -> dict[str, float | None]:
    return pvalues | {"anytime": None}


def test_a_fed_daemon_equals_check_and_keeps_its_state(tmp_path: Path) -> None:
    expected = rc.check(FILE, config=CONFIG)
    (tmp_path / "parts").mkdir()
    RETURNS[200:250].to_parquet(tmp_path / "parts/a.parquet")
    with rc.serve(CONFIG, tmp_path / "state") as client:
        assert client.observe(RETURNS[:100])["accepted_rows"] == 100
        client.stream(pl.read_csv(FILE, try_parse_dates=True)[100:200].iter_slices(30))
        client.observe(tmp_path / "parts")
        assert client.observe(FILE, skip_last=True)["accepted_rows"] == 49
    assert not client.is_alive()
    with rc.serve(CONFIG, tmp_path / "state") as client:
        client.observe(FILE.read_bytes())
        assert client.is_ready()
        assert client.report()["pvalues"] == pytest.approx(expected.pvalues)
        pd.testing.assert_frame_equal(client.models().to_pandas(), expected.models.to_pandas())
        assert client.models("advantage")["id"][0].as_py() == expected.best["id"]
        assert "realitycheck_pvalue" in client.metrics()
        assert "strategy_7" in client.page("strategy_7")
        (tmp_path / "summary.json").write_text(json.dumps(client.summary()))
    assert expected.verdict in rc.run("merge", tmp_path / "summary.json")


def test_corrections_and_refusals(tmp_path: Path) -> None:
    config = tmp_path / "search.toml"
    config.write_text("limits.cells = 100000\n" + CONFIG.read_text())
    with rc.serve(config, token="secret") as client:
        client.observe(RETURNS)
        before = client.report()["pvalues"]
        changed = RETURNS.tail(1) + 0.5
        with pytest.raises(rc.ConflictError, match="has changed"):
            client.observe(changed)
        entry = client.revise(changed, "a test & more")["entry"]
        assert client.log()[-1]["reason"] == "a test & more"
        assert client.undo(entry)["pvalues"] == pytest.approx(before)
        assert client.retire("strategy_1", matching=["strategy_2?"])["retired_models"] == 11
        assert client.add_models(pd.DataFrame({"returns": ["-market", "2 * market"]}))["accepted_models"] == 2
        with pytest.raises(rc.TooLargeError, match=r"limits\.cells"):
            client.add_models({"returns": "n * market", "grid": {"n": range(1000)}})
        with pytest.raises(rc.AccessError):
            rc.Client(client.url, token="wrong").log()

        config.write_text(config.read_text() + "[[search]]\nname = 'second'\n")
        client.reload()
        with pytest.raises(rc.InputError, match="backtests, second"):
            rc.Client(client.url).report()
        with pytest.raises(rc.InputError, match="third"):
            rc.Client(client.url, "third").report()
    with pytest.raises(rc.InputError, match="did you mean `score`"), rc.serve({"scor": "sharpe"}):
        pytest.fail("it started")


@pytest.fixture
def scripted() -> Iterator[tuple[str, list[int]]]:
    """A server that answers with the statuses of a list, which it empties."""
    statuses: list[int] = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(statuses.pop(0))
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(b'{"error": "scripted"}')

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"127.0.0.1:{server.server_port}", statuses
        server.shutdown()


def test_only_a_busy_daemon_is_tried_again(scripted: tuple[str, list[int]]) -> None:
    url, statuses = scripted
    client = rc.Client(url, "s", retries=2)
    statuses += [503, 429, 200, 503, 503, 503, 400, 302, 200]
    client.report()
    for error in (rc.UnavailableError, rc.InputError, rc.InputError):
        with pytest.raises(error, match="scripted"):
            client.report()
    assert statuses == [200]


def test_a_daemon_that_is_absent_or_frozen_is_given_up() -> None:
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(rc.UnavailableError, match="refused"):
            rc.Client(f"127.0.0.1:{unused.getsockname()[1]}", retries=1).report()
    with daemon("serve", "--config", CONFIG) as server:
        server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(rc.UnavailableError, match="frozen"):
            rc.Client(server.url, timeout=0.2).report()


@pytest.mark.parametrize("jobs", [1, 3])
def test_every_trial_of_a_study_counts(jobs: int) -> None:
    recorded = {}

    def objective(trial: optuna.Trial) -> float:
        returns = RETURNS.iloc[:, 1 + trial.number] * trial.suggest_float("size", 0.5, 2)
        for rows in (100, 300):
            recorded[f"study_{trial.number}"] = returns[:rows]
            monitor.record(trial, returns[:rows])
            if trial.number % 3 == 1:
                raise optuna.TrialPruned
        if trial.number == 11:
            raise ZeroDivisionError
        return returns.mean()

    study = optuna.create_study(study_name="study", sampler=optuna.samplers.TPESampler(seed=1))
    with rc.serve(AGAINST_MARKET) as client:
        client.observe(RETURNS["market"])
        with contextlib.suppress(ZeroDivisionError), RealityCheckCallback(client) as monitor:
            study.optimize(objective, n_trials=12, n_jobs=jobs, callbacks=[monitor])
        expected = rc.check(recorded, kind="returns", benchmark=RETURNS["market"], score="sharpe", replicates=199)
        assert (client.report()["models"], client.report()["missing"]) == (12, 4 * 200)
        assert fixed_sample(monitor.pvalues) == fixed_sample(expected.pvalues)
        assert study.user_attrs["realitycheck"]["pvalues"] == monitor.pvalues
        assert study.trials[4].user_attrs["realitycheck"] == "study_4"


def test_arrays_are_numbered_and_a_trial_without_returns_is_a_warning() -> None:
    def objective(trial: optuna.Trial) -> float:
        if trial.number == 0:
            monitor.record(trial, RETURNS["strategy_1"].to_numpy())
        return 0

    with rc.serve(AGAINST_MARKET) as client:
        client.observe({"time": np.arange(300), "market": RETURNS["market"].to_numpy()})
        monitor = RealityCheckCallback(client)
        with pytest.warns(UserWarning, match="trial 1 recorded no returns"):
            optuna.create_study().optimize(objective, n_trials=2, callbacks=[monitor])
        assert (client.report()["models"], client.report()["missing"]) == (1, 0)


@pytest.mark.parametrize("death", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_served_daemon_ends_with_its_python(death: signal.Signals) -> None:
    code = "import realitycheck as rc, time\nwith rc.serve({}) as c: print(c.url, flush=True); time.sleep(600)"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as python:
        client = rc.Client(python.stdout.readline().strip(), retries=0)
        assert client.is_alive()
        python.send_signal(death)
    for _ in range(600):
        if not client.is_alive():
            return
        time.sleep(0.1)
    pytest.fail("the daemon has outlived its Python")
