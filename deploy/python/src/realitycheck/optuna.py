"""Counts every trial of an Optuna study in a daemon's search."""

import math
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
    """The columns `time` and `name`. Returns without times get the rows' numbers, from 0."""
    if hasattr(returns, "iloc"):
        if returns.ndim == 1 or returns.shape[1] == 1:
            returns = {"time": returns.index, name: returns.to_numpy().ravel()}
        elif returns.index.dtype.kind == "i":
            returns = returns.reset_index(drop=True)
    table = _tables.to_table({name: returns} if isinstance(returns, list) else returns)
    if table.num_columns == 1:
        table = _tables.with_row_numbers(table.rename_columns([name]))
    if table.num_columns != 2:
        raise InputError("a trial's returns are one series, or a table of two columns: the time and the returns")
    times, values = _time_first(table)
    return pa.table({"time": times, name: values})


def _time_first(table: pa.Table) -> list[pa.ChunkedArray]:
    """The two columns of a table, told apart by their names and types."""
    time = _tables.time_column(table.schema)
    are_times = [name == time if time else not pa.types.is_floating(table[name].type) for name in table.column_names]
    if are_times == [False, False]:
        raise InputError(f"neither of the columns {' and '.join(table.column_names)} looks like a time")
    return list(table.columns[::-1] if are_times == [False, True] else table.columns)


class RealityCheckCallback:
    """Sends each trial's returns to a daemon as the trial ends, whether it was good, poor, pruned or failed.

    Give it to `study.optimize(callbacks=...)`, and call `record` in the objective. The study's user attribute
    `realitycheck` then holds the current `pvalues` and `doubts`, and the number of `uncounted_trials`, which the search
    lacks. As a context manager it also sends a trial that an exception cut short, for which Optuna calls no callback.

    Args:
        client: Of a search that has the rows already.
        kind: What is recorded: "returns", "equity", "loss", "forecast" or "position".
    """

    def __init__(self, client: Client, kind: str = "returns") -> None:
        self.client = client
        self.kind = kind
        self._unsent: dict[str, tuple[Study, bytes, str]] = {}
        self._sent: set[str] = set()
        # By a study's name, the numbers of its finished trials that the search lacks.
        self._uncounted: dict[str, set[int]] = {}
        # With `n_jobs`, an older receipt must not overwrite a newer one.
        self._sending = threading.Lock()

    def record(self, trial: Trial, returns: Data) -> None:
        """Notes a trial's returns so far. Call it before the trial may be pruned; a later call replaces this one."""
        name = model_id(trial.study, trial.number)
        series = _series(returns, name)
        if series.num_rows:
            self._unsent[name] = (trial.study, _tables.to_bytes(series), str(trial.params)[:500])
            trial.set_user_attr(ATTRIBUTE, name)

    def training_t(self, trial: Trial, returns: Data) -> float:
        """Sends a trial's returns at once, and gives its corrected t on the rows before the search's `holdout`.

        An objective that returns this figure learns nothing from the held-out rows. It is `-inf` for a trial with too
        few training rows.
        """
        self.record(trial, returns)
        name = model_id(trial.study, trial.number)
        receipt = self._send(name)
        if receipt is None:
            return -math.inf
        # A trial that the search has already, as after a lost answer, brings no new results.
        rows = receipt["results"] or self.client.models().to_pylist()
        row = next(row for row in rows if row["id"] == name)
        if row["training_advantage"] is None:
            raise InputError("the search has no training rows: give it a `holdout` that comes after its first rows")
        return -math.inf if row["training_t"] is None else float(row["training_t"])

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        name = model_id(study, trial.number)
        self._send(name)
        if name not in self._sent:
            with self._sending:
                self._uncounted_trials(study, trial.number).add(trial.number)
                self._publish(study, self.client.report())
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

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_sending"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _sending=threading.Lock())

    def _send(self, name: str) -> dict[str, Any] | None:
        """The daemon's receipt, unless nothing is recorded."""
        with self._sending:
            if name not in self._unsent:
                return None
            study, series, parameters = self._unsent[name]
            receipt = self.client.add_series(series, self.kind, reason=parameters, time="time")
            self._sent.add(name)
            del self._unsent[name]
            self._publish(study, receipt)
            return receipt

    def _publish(self, study: Study, results: dict[str, Any]) -> None:
        figures = {field: results[field] for field in ("pvalues", "doubts")}
        study.set_user_attr(ATTRIBUTE, figures | {"uncounted_trials": len(self._uncounted_trials(study))})

    def _uncounted_trials(self, study: Study, current: int | None = None) -> set[int]:
        """When a study is first met, warns of the trials that it had before, unless the search has them too."""
        if study.study_name not in self._uncounted:
            counted = {*self.client.models()["id"].to_pylist(), *self._unsent}
            finished = (trial.number for trial in study.get_trials(deepcopy=False) if trial.state.is_finished())
            lacking = {number for number in finished if number != current and model_id(study, number) not in counted}
            self._uncounted[study.study_name] = lacking
            if lacking:
                warnings.warn(
                    f"the search lacks {len(lacking)} earlier trials of this study, so its p-values are too small."
                    " Resume the search from its `state` folder, or send their returns with `add_series`",
                    stacklevel=4,
                )
        return self._uncounted[study.study_name]
