"""The Optuna callback counts every trial, or says that it cannot."""

import pickle
import warnings
from collections.abc import Callable
from pathlib import Path

import optuna
import pandas as pd
import pytest
import realitycheck as rc
from harness import ROOT
from realitycheck.optuna import RealityCheckCallback

RETURNS = pd.read_csv(ROOT / "deploy/examples/backtests.csv", index_col="date", parse_dates=True)
CONFIG = {"time": "date", "benchmark": {"returns": "market"}, "bootstrap": {"replicates": 99}}


def optimize(study: optuna.Study, client: rc.Client, trials: int, shape: Callable[[pd.Series], object]) -> None:
    monitor = pickle.loads(pickle.dumps(RealityCheckCallback(client)))

    def objective(trial: optuna.Trial) -> float:
        monitor.record(trial, shape(RETURNS.iloc[:, 1 + trial.number]))
        return 0

    client.observe(RETURNS["market"])
    study.optimize(objective, n_trials=trials, callbacks=[monitor])


def test_a_resumed_study_needs_its_search(tmp_path: Path) -> None:
    study = optuna.create_study(study_name="study")
    for _ in range(2):
        with rc.serve(CONFIG, state=tmp_path) as client, warnings.catch_warnings(action="error", category=UserWarning):
            optimize(study, client, 3, pd.Series.copy)
    assert study.user_attrs["realitycheck"]["uncounted_trials"] == 0
    with rc.serve(CONFIG) as client, pytest.warns(UserWarning, match="lacks 6 earlier trials"):
        optimize(study, client, 2, pd.Series.copy)
    assert study.user_attrs["realitycheck"]["uncounted_trials"] == 6


def test_the_time_is_found_in_either_column() -> None:
    with rc.serve(CONFIG) as client:
        study = optuna.create_study()
        optimize(study, client, 1, lambda returns: pd.DataFrame({"pnl": returns.to_numpy(), "when": returns.index}))
        assert client.report()["best"]["score"] == pytest.approx(RETURNS.iloc[:, 1].mean())


def test_an_empty_series_is_a_trial_without_returns() -> None:
    study = optuna.create_study()
    with rc.serve(CONFIG) as client, pytest.warns(UserWarning, match="recorded no returns"):
        optimize(study, client, 2, lambda returns: returns.head(0))
    assert study.user_attrs["realitycheck"]["uncounted_trials"] == 2
