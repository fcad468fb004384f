"""Own figures against pandas, and cash, flows and accepted doubts as keywords."""

import numpy as np
import pandas as pd
import pytest
import realitycheck as rc

DATES = pd.date_range("2000-01-31", periods=240, freq="ME")


def ragged_returns() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    returns = pd.DataFrame(rng.normal(0.005, 0.03, (240, 8)), index=DATES).add_prefix("s")
    for column in returns.columns[1:]:
        returns.loc[DATES[: rng.integers(100)].union(DATES[rng.integers(150, 240) :]), column] = np.nan
    return returns


def test_own_figures_over_cash_equal_pandas() -> None:
    returns = ragged_returns()
    rate = pd.Series(np.linspace(0.004, 0.0, 240), index=DATES)
    result = rc.check(returns, kind="returns", benchmark="s0", score="sharpe", risk_free=rate)
    table = result.models.to_pandas().set_index("id")
    excess = returns.sub(rate, axis=0)
    assert list(table.index) == list(returns.columns[1:])
    for name, model in table.iterrows():
        own = excess[[name, "s0"]].dropna()
        assert (model["rows"], model["first"]) == (len(own), str(own.index[0].date()))
        assert [model["score"], model["benchmark_score"]] == pytest.approx(list(own.mean() / own.std(ddof=0)))


def test_a_number_is_a_rate_for_a_year() -> None:
    best = rc.check(pd.Series(0.0, index=DATES, name="flat"), kind="returns", risk_free=0.06).best
    assert best is not None
    assert best["own_score"] == pytest.approx(-0.06 * (DATES[-1] - DATES[0]).days / 365.25 / 240)


def test_flows_may_be_values() -> None:
    paid = pd.Series(10.0, index=DATES)
    best = rc.check(paid.cumsum().rename("saver"), kind="equity", flows=paid).best
    assert best is not None
    assert (best["id"], best["own_score"]) == ("saver", 0.0)


def test_a_doubt_is_accepted_by_model() -> None:
    gains = ragged_returns()[["s0", "s1"]].abs().rename(columns={"s0": "div,a"})
    result = rc.check(gains, kind="returns", accept_doubts=["gaps", {"kind": "too_good", "models": ["div,*"]}])
    assert [doubt["models"] for doubt in result.doubts] == [["s1"]]
