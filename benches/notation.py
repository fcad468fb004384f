"""qweave's expressions in qlib's notation, and a simulated market to evaluate them on."""

import ast
import contextlib
import io

import numpy as np
import polars as pl
import qweave

QLIB_NAMES = {
    **{"add": "Add", "sub": "Sub", "mul": "Mul", "div": "Div", "max": "Greater", "min": "Less", "gt": "Gt", "lt": "Lt"},
    **{"abs": "Abs", "log": "Log", "delay": "Ref", "ts_sum": "Sum", "ts_mean": "Mean", "ts_std": "Std"},
    **{"ts_max": "Max", "ts_min": "Min", "ts_rank": "Rank", "quantile": "Quantile", "correlation": "Corr"},
    **{"slope": "Slope", "rsquare": "Rsquare", "resi": "Resi", "ts_arg_max": "IdxMax", "ts_arg_min": "IdxMin"},
}


def _in_qlib(node: ast.expr) -> str:
    if not isinstance(node, ast.Call):
        return ast.unparse(node)
    name = ast.unparse(node.func)
    if name == "col":
        return f"${ast.unparse(node.args[0])}"
    call = f"{QLIB_NAMES[name]}({', '.join(map(_in_qlib, node.args))})"
    # qlib counts a window's places from 1, and qweave from 0.
    return f"({call}-1)" if name.startswith("ts_arg") else call


def qlib_set() -> list[tuple[qweave.PyExpr, str]]:
    """Each of qweave's 158 qlib features, with its formula."""
    with contextlib.redirect_stdout(io.StringIO()):
        features = qweave.qlib_alpha158({})
    formulas = (repr(feature).split("expr=", 1)[1].removesuffix(")") for feature in features)
    return list(zip(features, (_in_qlib(ast.parse(text, mode="eval").body) for text in formulas), strict=True))


def market(rows: int, assets: int) -> pl.DataFrame:
    """A long table of daily bars."""
    rng = np.random.default_rng(1)
    shape = (assets, rows)
    close = 50 * np.cumprod(1 + 0.02 * rng.standard_normal(shape), axis=1)
    start = close * (1 + 0.01 * rng.standard_normal(shape))
    high = np.maximum(start, close) * (1 + rng.exponential(0.005, shape))
    low = np.minimum(start, close) * (1 - rng.exponential(0.005, shape))
    fields = {"open": start, "high": high, "low": low, "close": close, "vwap": (high + low + close) / 3}
    fields["volume"] = rng.lognormal(13, 0.5, shape).round()
    keys = {
        "date": np.tile(np.busday_offset(np.datetime64("2010-01-04"), np.arange(rows)), assets),
        "ticker": np.repeat([f"S{asset:03}" for asset in range(assets)], rows),
        "sector": np.repeat([f"sector {asset % 5}" for asset in range(assets)], rows),
    }
    return pl.DataFrame(keys | {name: values.ravel() for name, values in fields.items()})
