"""The overfitting audit against skfolio, and against cross-validation done the slow way."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from harness import Matrix, check, config, parquet
from scipy import stats
from skfolio import measures

MODELS = "models = [{ columns = { of = ['*'], except = ['s0'], kind = 'returns' } }]\nbenchmark.returns = 's0'"


def sharpe(returns: Matrix) -> Matrix:
    return returns.mean(axis=0) / returns.std(axis=0, ddof=1)


def pbo(returns: Matrix, parts: int) -> float:
    runs = np.array_split(returns, parts)
    logits = []
    for chosen in itertools.combinations(range(parts), parts // 2):
        training = np.vstack([runs[part] for part in chosen])
        testing = np.vstack([runs[part] for part in range(parts) if part not in chosen])
        rank = stats.rankdata(sharpe(testing))[sharpe(training).argmax()] / (returns.shape[1] + 1)
        logits.append(np.log(rank / (1 - rank)))
    return float(np.mean(np.array(logits) <= 0))


@pytest.mark.parametrize(
    ("score", "rows", "models", "parts"),
    [("sharpe", 500, 21, 16), ("mean_return", 333, 300, 8), ("log_return", 100, 2, 2)],
)
def test_the_audit_agrees_with_its_peers(score: str, rows: int, models: int, parts: int, tmp_path: Path) -> None:
    rng = np.random.default_rng(rows)
    table = (1 - rng.exponential(size=(rows, models + 1))) / 100
    table[:, 1] += 0.002
    table[:, -1] = table[:, -2] if models > 2 else table[:, -1]
    keys = f"score = '{score}'\n{MODELS}\naudit.overfitting.parts = {parts}"
    result = check("--config", config(tmp_path / "s.toml", keys), parquet(table, tmp_path / "data.parquet"))
    audit = result["audits"]["overfitting"]

    returns = table[:, 1:]
    ratios = sharpe(returns)
    best = returns[:, ratios.argmax()]
    luck = measures.expected_max_sharpe_ratio(models, ratios.std(ddof=1))
    assert (audit["best"], audit["trials"]) == (f"s{ratios.argmax() + 1}", models)
    assert audit["expected_max_sharpe"] == pytest.approx(luck, rel=1e-9)
    assert audit["deflated_sharpe"] == pytest.approx(measures.deflated_sharpe_ratio(best, ratios), rel=1e-9)
    assert audit["probabilistic_sharpe"] == pytest.approx(measures.probabilistic_sharpe_ratio(best), rel=1e-9)
    needed = 1 + (rows - 1) * (stats.norm.ppf(0.95) / stats.norm.ppf(audit["deflated_sharpe"])) ** 2
    assert audit["minimum_track_record"] == (pytest.approx(needed) if ratios.max() > luck else None)
    assert audit["pbo"] == pytest.approx(pbo(returns, parts), abs=1e-12)


def test_a_search_of_forecast_errors_is_told_that_the_audit_needs_returns(tmp_path: Path) -> None:
    keys = "target = 's0'\nwarmup = 10\nmodels = [{ regressors = ['s1'] }]\naudit.overfitting = {}"
    data = parquet(np.random.default_rng(1).standard_normal((100, 2)), tmp_path / "data.parquet")
    assert (
        "needs returns" in check("--config", config(tmp_path / "s.toml", keys), data)["audits"]["overfitting"]["error"]
    )
