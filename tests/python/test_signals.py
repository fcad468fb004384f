"""The functions against pandas, the foreign notations against qweave, and a traded signal against pandas."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import polars as pl
import pytest
import qweave as qw
import realitycheck as rc
from notation import market, qlib_set

BARS = market(260, 30)
# Some assets list late.
BARS = BARS.filter((pl.col("ticker") < "S027") | (pl.col("date") > pl.date(2010, 3, 1)))


def wide(table: pl.DataFrame, field: str) -> pd.DataFrame:
    return table.select("date", "ticker", field).to_pandas().pivot(index="date", columns="ticker", values=field)


TARGET = wide(BARS, "close").pct_change(fill_method=None)


def results(table: pl.DataFrame, formulas: Mapping[str, str], **keys: object) -> pd.DataFrame:
    models = [{"id": name, "signal": formula} for name, formula in formulas.items()]
    config = {"assets": "*", "target": "return(close)", "models": models, "bootstrap": {"replicates": 20}, **keys}
    return rc.check(table, config=config).models.to_pandas().set_index("id")


def assert_same_ics(table: pd.DataFrame, values: Mapping[str, pd.DataFrame]) -> None:
    for name, signal in values.items():
        held = signal.replace([np.inf, -np.inf], np.nan).shift()
        ics = held.corrwith(TARGET, axis=1)[held.nunique(axis=1) > 1].dropna()
        assert (table["rows"][name], table["score"][name]) == (len(ics), pytest.approx(ics.mean(), abs=1e-8)), name


def by_qweave(table: pl.DataFrame, features: Mapping[str, qw.PyExpr]) -> dict[str, pd.DataFrame]:
    values = qw.compute_alphas(table, "ticker", "date", [feature.alias(name) for name, feature in features.items()])
    return {name: wide(values, name) for name in features}


@pytest.mark.filterwarnings("ignore")
def test_windows_equal_pandas() -> None:
    volume, close = wide(BARS, "volume"), wide(BARS, "close")
    tied = np.floor(volume / 2e5).where(volume % 37 > 0)
    window = tied.rolling(9)
    expected = {
        "ts_rank(x, 9)": window.rank(pct=True),
        "median(x, 9)": window.median(),
        "quantile(x, 9, 0.3)": window.quantile(0.3),
        "skew(x, 9)": window.skew(),
        "kurt(x, 9)": window.kurt(),
        "product(x, 9)": window.apply(np.prod, raw=True),
        "cov(x, close, 9)": window.cov(close),
        "corr(x, close, 9)": window.corr(close),
        "ffill(x, 1)": tied.ffill(limit=1),
    }
    features = {"x": "floor(volume / 2e5) / sign(volume % 37)"}
    assert_same_ics(results(BARS, {text: text for text in expected}, score="ic", features=features), expected)


@pytest.mark.filterwarnings("ignore")
def test_all_of_qweaves_qlib_set_gives_the_same_ics() -> None:
    features = qlib_set()
    table = results(BARS, {feature.output_name(): text for feature, text in features}, score="ic", syntax="qlib")
    assert len(table) == 158
    assert_same_ics(table, by_qweave(BARS, {feature.output_name(): feature for feature, _ in features}))


x, y, one = qw.col("volume"), qw.col("close"), qw.lit(1.0)
FOREIGN: dict[str, dict[str, qw.PyExpr]] = {
    "qlib": {
        "Skew($volume, 8)": x.ts_skew(8),
        "Kurt($volume, 8)": x.ts_kurt(8),
        "Mad($volume, 8)": x.ts_mad(8),
        "Med($volume, 8)": x.quantile(8, 0.5),
        "EMA($volume, 8)": x.ema(8),
        "WMA($volume, 8)": x.wma(8),
        "Count($volume, 8)*$close": x.ts_count(8) * y,
        "Cov($volume, $close, 8)": qw.covariance(x, y, 8),
        "($volume>4e5)|($close>50)": (x > qw.lit(4e5)) | (y > qw.lit(50.0)),
        "And($volume>4e5, $close>40)": (x > qw.lit(4e5)) & (y > qw.lit(40.0)),
    },
    "worldquant": {
        "ts_argmax(volume, 6.7) * close": x.ts_argmax(6) * y,
        "Ts_ArgMin(volume, 6) * close": x.ts_argmin(6) * y,
        "decay_linear(rank(volume), 5)": x.rank().decay_linear(5),
        "product(close / delay(close, 1), 4)": (y / y.delay(1)).product(4),
        "scale(delta(volume, 2), 2) + rank(close)": x.delta(2).scale(2.0) + y.rank(),
        "SignedPower(returns, 0.5)": qw.signed_power(y / y.delay(1) - one, qw.lit(0.5)),
        "(adv20 < volume) ? stddev(close, 5) : -1": qw.where_(x.ts_mean(20) < x, y.ts_std(5), qw.lit(-1.0)),
        "IndNeutralize(volume, IndClass.sector)": qw.group_neutralize(x, qw.col("code")),
        "Ts_Rank(volume, 5) ^ rank(close)": qw.power(x.ts_rank(5), y.rank()),
    },
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("syntax", FOREIGN)
def test_the_foreign_functions_equal_qweaves(syntax: str) -> None:
    gapped = BARS.with_columns(volume=pl.when(pl.col("volume") % 41 > 0).then("volume"))
    table = results(gapped, {text: text for text in FOREIGN[syntax]}, score="ic", syntax=syntax)
    coded = gapped.with_columns(code=pl.col("sector").str.slice(-1).cast(pl.Int64))
    assert_same_ics(table, by_qweave(coded, FOREIGN[syntax]))


@pytest.mark.parametrize(
    ("rebalance", "period"),
    [("weekly", lambda times: times.to_period("W")), ("monthly", lambda times: times.to_period("M"))],
)
def test_a_delayed_costed_long_short_portfolio_equals_pandas(
    rebalance: str, period: Callable[[pd.DatetimeIndex], pd.PeriodIndex]
) -> None:
    signal = wide(BARS, "close").pct_change(10, fill_method=None)
    count = (0.2 * signal.count(axis=1)).round()
    long, short = (signal.rank(axis=1, ascending=up).le(count, axis=0).div(count, axis=0) for up in (False, True))
    wanted = ((long - short) / 2).fillna(0).shift(2).iloc[15:]
    held = wanted[~period(pd.DatetimeIndex(wanted.index)).duplicated()].reindex(wanted.index).ffill()
    traded = (held - held.shift(fill_value=0)).abs().sum(axis=1)
    earned = (held * TARGET.iloc[15:]).sum(axis=1) - 0.001 * traded

    config = {"assets": "*", "target": "return(close)", "cost": 0.001, "warmup": 14}
    result = rc.check(
        BARS,
        config=config | {"models": [{"signal": "return(close, 10)"}]},
        trade={"top": 0.2, "bottom": 0.2},
        delay=1,
        rebalance=rebalance,
    )
    (model,) = result.models.to_pylist()
    assert [model["score"], model["turnover"]] == pytest.approx([earned.mean(), traded.mean()], rel=1e-10)


@pytest.mark.parametrize(("block", "is_too_short"), [(2, True), (20, False)])
def test_a_block_that_is_too_short_for_overlapping_targets_is_warned_of(block: int, is_too_short: bool) -> None:
    prices = 100 * np.cumprod(1 + 0.01 * np.random.default_rng(1).standard_normal((1100, 30)), axis=0)
    panel = pd.DataFrame(prices, pd.bdate_range("2015-01-01", periods=1100), [f"close[A{n}]" for n in range(30)])
    models = [{"signal": "return(close, n)", "grid": {"n": [1, 2, 5, 10, 20, 30, 40, 60]}}]
    search = {"assets": "*", "target": "return(close, 10)", "horizon": 10, "score": "rank_ic", "warmup": 80}
    result = rc.check(panel, config={**search, "models": models}, block=block, replicates=199)
    assert any("The block length of" in warning for warning in result.warnings) == is_too_short
