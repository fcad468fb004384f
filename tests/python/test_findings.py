"""Alpha and the figures for many findings, against statsmodels, SciPy and direct computations."""

import json

import numpy as np
import pandas as pd
import pytest
import realitycheck as rc
import statsmodels.api as sm
from harness import REFERENCE, ROOT, Matrix
from scipy import stats

FUNDS = pd.read_csv(ROOT / "deploy/examples/funds.csv", index_col=0)
EXAMPLE_FACTORS = ["market", "size", "value"]
FACTORS = ["market_excess", "smb", "hml"]
needs_reference = pytest.mark.skipif(REFERENCE is None, reason="needs REALITYCHECK_DATA")


def reference(name: str) -> pd.DataFrame:
    assert REFERENCE is not None
    return pd.read_csv(REFERENCE / "data" / name, index_col=0)


def table_of(result: rc.Result) -> pd.DataFrame:
    return result.models.to_pandas().set_index("id")


def assert_least_squares(table: pd.DataFrame, returns: pd.DataFrame, factors: pd.DataFrame) -> None:
    assert list(table.index) == list(returns.columns)
    for name, model in table.iterrows():
        fit = sm.OLS(returns[name], sm.add_constant(factors), missing="drop").fit()
        ours = [model["score"], *(json.loads(model["betas"])[factor] for factor in factors)]
        assert ours == pytest.approx(list(fit.params), abs=1e-11), name


def posterior_means(z: Matrix, effective_trials: float) -> Matrix:
    """By quadrature over each uniform part of the prior, which is fitted to z in bins of 0.01."""
    shares = (np.arange(4000) + 0.5) / 4000
    ends = [0.0] + [sign * 2.0**power for power in range(-1, 6) for sign in (1, -1)]

    def likelihood_and_moment(z: Matrix) -> tuple[Matrix, Matrix]:
        densities = [stats.norm.pdf(z.clip(-30, 30)[:, None] - end * shares) for end in ends]
        moments = [density @ (end * shares) / 4000 for density, end in zip(densities, ends, strict=True)]
        return np.column_stack([density.mean(axis=1) for density in densities]), np.column_stack(moments)

    binned, _ = likelihood_and_moment(z.round(2))
    weights = np.full(15, 1 / 15)
    for _ in range(500):
        weights = effective_trials * weights * (binned / (binned @ weights)[:, None]).mean(axis=0)
        weights[0] += 9
        weights /= weights.sum()
    likelihood, moment = likelihood_and_moment(z)
    return (moment @ weights) / (likelihood @ weights)


def assert_findings(result: rc.Result) -> None:
    table = table_of(result)
    z = table["corrected_t"]
    pvalues = pd.Series(stats.norm.sf(z), table.index).fillna(1)
    assert list(table["q_value"]) == pytest.approx(list(stats.false_discovery_control(pvalues)), rel=1e-8)
    assert sorted(result.discoveries) == sorted(table.index[table["q_value"] <= 0.05])
    tested = table[z.notna()]
    theta = tested["shrunken"] / (tested["score"] - tested["benchmark_score"]) * tested["corrected_t"]
    expected = posterior_means(tested["corrected_t"].to_numpy(), result.report["effective_trials"])
    assert list(theta) == pytest.approx(list(expected), abs=1e-4)


def test_factors_may_be_names_or_a_frame() -> None:
    returns, factors = FUNDS.drop(columns=EXAMPLE_FACTORS), FUNDS[EXAMPLE_FACTORS]
    named = rc.check(FUNDS, kind="returns", factors=EXAMPLE_FACTORS)
    assert_least_squares(table_of(named), returns, factors)
    assert_findings(named)
    assert rc.check(returns, kind="returns", factors=factors).pvalues == named.pvalues


def test_the_walk_forward_audit_takes_a_dict() -> None:
    result = rc.check(FUNDS, kind="returns", factors=EXAMPLE_FACTORS, walk_forward={"every": 6, "top": [2, 3]})
    audit = result.report["audits"]["walk_forward"]
    assert (audit["every"], [len(picks["latest"]) for picks in audit["picks"]]) == (6, [2, 3])


@needs_reference
def test_the_hedge_funds_alphas_are_over_cash() -> None:
    data = reference("hedge_funds_monthly.csv")
    table = table_of(rc.check(data, kind="returns", factors=FACTORS, risk_free="rf"))
    assert_least_squares(table, data.filter(like="fund_").sub(data["rf"], axis=0), data[FACTORS])


@needs_reference
def test_the_zoo() -> None:
    data = reference("factor_zoo_monthly.csv")
    anomalies = data.filter(regex="^ls_")
    plain = rc.check(anomalies, kind="returns")
    assert_findings(plain)
    assert len(plain.discoveries) == pytest.approx(172, abs=3)
    # A stationary bootstrap in NumPy gives 100, and 1,000 replicates leave a standard error of 5.
    assert plain.report["effective_trials"] == pytest.approx(100, abs=15)
    alpha = rc.check(anomalies, kind="returns", factors=data[FACTORS], risk_free=0)
    assert_least_squares(table_of(alpha), anomalies, data[FACTORS])
    assert_findings(alpha)
    assert len(alpha.discoveries) == pytest.approx(160, abs=3)
