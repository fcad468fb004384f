"""Counts every trial of an Optuna study in a daemon's search."""

import re
import threading
import warnings
from typing import Any, Self

import pyarrow as pa
from optuna import Study, Trial
from optuna.trial import FrozenTrial

from . import _tables
from ._client import Client
from ._errors import InputError
from ._tables import Data

__all__ = ["RealityCheckCallback", "model_id"]

ATTRIBUTE = "realitycheck"


def model_id(study: Study, number: int) -> str:
    """The id of a trial's model, and the name of its column."""
    # The name that Optuna makes up is long, and its start is enough to keep two studies apart.
    made_up = re.match(r"no-name-(\w+)", study.study_name)
    return f"{made_up[1] if made_up else study.study_name}_{number}"


def _series(returns: Data, name: str) -> pa.Table:
    """With a time: its own, or else the rows' numbers from 0."""
    if hasattr(returns, "iloc") and returns.size == len(returns):
        returns = {"time": returns.index, name: returns.to_numpy().ravel()}
    table = _tables.to_table({name: returns} if isinstance(returns, list) else returns)
    if table.num_columns == 1:
        table = _tables.with_row_numbers(table)
    if table.num_columns != 2:
        raise InputError("a trial's returns are one series, or a table of two columns: the time and the returns")
    return table.rename_columns(["time", name])


class RealityCheckCallback:
    """Sends each trial's returns to a daemon as the trial ends, whether it was good, poor, pruned or failed.

    Give it to `study.optimize(callbacks=...)`, and call `record` in the objective. The study's user attribute
    `realitycheck` then holds the current `pvalues` and `doubts`. As a context manager it also sends a trial that an
    exception cut short, for which Optuna calls no callback.

    Args:
        client: Of a search that has the rows already.
        kind: What is recorded: "returns", "equity", "loss", "forecast" or "position".
    """

    def __init__(self, client: Client, kind: str = "returns") -> None:
        self.client = client
        self.kind = kind
        self._unsent: dict[str, tuple[Study, bytes, str]] = {}
        self._sent: set[str] = set()
        # With `n_jobs`, an older receipt must not overwrite a newer one.
        self._sending = threading.Lock()

    def record(self, trial: Trial, returns: Data) -> None:
        """Notes a trial's returns so far. Call it before the trial may be pruned; a later call replaces this one."""
        name = model_id(trial.study, trial.number)
        self._unsent[name] = (trial.study, _tables.to_bytes(_series(returns, name)), str(trial.params)[:500])
        trial.set_user_attr(ATTRIBUTE, name)

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        name = model_id(study, trial.number)
        self._send(name)
        if name not in self._sent:
            warnings.warn(
                f"trial {trial.number} recorded no returns, so the p-values do not allow for it", stacklevel=2
            )

    def flush(self) -> None:
        """Sends all that is recorded. With `ask` and `tell`, call it after each `tell`."""
        for name in list(self._unsent):
            self._send(name)

    @property
    def pvalues(self) -> dict[str, Any]:
        """The daemon's, now."""
        return dict(self.client.report()["pvalues"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()

    def _send(self, name: str) -> None:
        with self._sending:
            if name not in self._unsent:
                return
            study, series, parameters = self._unsent[name]
            receipt = self.client.add_series(series, self.kind, reason=parameters)
            self._sent.add(name)
            del self._unsent[name]
            study.set_user_attr(ATTRIBUTE, {field: receipt[field] for field in ("pvalues", "doubts")})
