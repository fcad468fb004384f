"""A holdout from Python: `check`, a miner's client, Optuna and the example's genetic program."""

import os
import subprocess
import sys

import numpy as np
import optuna
import pandas as pd
import pytest
import realitycheck as rc
from harness import ROOT
from realitycheck.optuna import RealityCheckCallback

EXAMPLES = ROOT / "deploy/examples"
RETURNS = pd.read_csv(EXAMPLES / "backtests.csv", index_col="date", parse_dates=True)
SPLIT = RETURNS.index[200]
CONFIG = {"benchmark": {"returns": "market"}, "holdout": SPLIT, "screen": 0.5, "bootstrap": {"replicates": 99}}


def test_check_splits_the_rows_and_returns_what_it_was_given() -> None:
    result = rc.check(RETURNS, kind="returns", benchmark="market", holdout=SPLIT, screen=False)
    strategies = RETURNS.drop(columns="market")
    advantages = strategies.sub(RETURNS["market"], axis=0)
    table = result.models.to_pandas()
    np.testing.assert_allclose(table["training_advantage"], advantages.iloc[:200].mean())
    np.testing.assert_allclose(table["advantage"], advantages.iloc[200:].mean())
    assert result.report["tested_models"] == len(table)
    np.testing.assert_array_equal(result.returns.to_pandas().drop(columns="time"), strategies)


def test_a_miner_reads_the_training_rows_alone() -> None:
    with rc.serve(CONFIG, token="owner", miner_token="miner") as owner:
        owner.observe(RETURNS)
        miner = rc.Client(owner.url, token="miner")
        models = [{"id": "a,b", "returns": "strategy_1"}, {"returns": "nothing + 1"}, {"returns": "strategy_2"}]
        receipt = miner.add_models(models, partial=True)
        assert [row["index"] for row in receipt["rejected"]] == [1]
        assert miner.models().to_pylist() == receipt["results"]
        assert miner.returns("a,b")["a,b"].to_pylist() == RETURNS["strategy_1"].iloc[:200].tolist()
        assert owner.returns(["strategy_2", "a,b"]).shape == (len(RETURNS), 3)
        with pytest.raises(rc.AccessError, match="miner"):
            miner.log()


def optimise(client: rc.Client) -> optuna.Study:
    monitor = RealityCheckCallback(client)
    client.observe(RETURNS["market"])
    study = optuna.create_study(direction="maximize")
    study.optimize(lambda trial: monitor.training_t(trial, RETURNS.iloc[:, 1 + trial.number]), 4, callbacks=[monitor])
    return study


def test_optuna_optimises_on_the_training_figure() -> None:
    with rc.serve(CONFIG) as client:
        values = [trial.value for trial in optimise(client).trials]
    before = rc.check(RETURNS.iloc[:200, :5], kind="returns", benchmark="market")
    assert values == pytest.approx(before.models["corrected_t"].to_pylist())
    with rc.serve({"benchmark": {"returns": "market"}}) as client, pytest.raises(rc.InputError, match="holdout"):
        optimise(client)


def test_the_example_miner_breeds_the_same_formulas_whatever_is_held_out() -> None:
    prices = pd.read_csv(EXAMPLES / "prices.csv", index_col="Date", parse_dates=True)
    reversed_later = prices.copy()
    reversed_later.loc["2022":] = prices.loc["2022":].to_numpy()[::-1]
    outputs = []
    for data in (prices, reversed_later):
        with rc.serve(EXAMPLES / "mining.toml", token="owner", miner_token="miner") as owner:
            owner.observe(data)
            command = [sys.executable, ROOT / "deploy/mining/miner.py", "Close", "Volume", "--url", owner.url]
            environment = os.environ | {"REALITYCHECK_MINER_TOKEN": "miner"}
            outputs.append(subprocess.check_output(command, env=environment, text=True))
            report = owner.report()
        assert 0 < report["tested_models"] < report["models"]
    assert outputs[0] == outputs[1]
    fitness = [float(line.split("fitness ")[1].split(",")[0]) for line in outputs[0].splitlines()]
    assert fitness[-1] > fitness[0]
