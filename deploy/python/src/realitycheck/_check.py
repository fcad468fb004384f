"""`check`: the tests, run once over a table."""

import contextlib
import functools
import html
import json
import numbers
import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict

import pyarrow as pa

from . import _files, _streams, _tables
from ._errors import InputError, InputNote
from ._process import Output, Progress, execute
from ._settings import Config, config_file, flags, models_to_bytes
from ._tables import Data

OUTPUTS = ("report", "summary", "per_model", "returns")
"""The flags that name a file to write."""

MOST_SHOWN = 50_000
"""A notebook shows a result of more models as text. Its page would need them all in memory, and has a row for each."""


class Best(TypedDict):
    """The model with the largest advantage. All figures are per row."""

    id: str
    score: float
    advantage: float
    lower_bound: float | None
    own_score: float | None
    own_benchmark_score: float | None


class Doubt(TypedDict):
    """A reason to distrust the p-values."""

    kind: str
    models: list[str]
    message: str


class _Job:
    """One check's input, in a folder that lasts as long as this does, so that it can be run again."""

    def __init__(self, progress: Progress) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="realitycheck-"))
        self.remove = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.arguments: list[str] = []
        self.progress = progress

    def add_data(self, data: Data, time: object) -> None:
        paths = _tables.paths_of(data)
        if paths is None and not _streams.spool(data, self.folder / "data", time):
            _tables.write(_tables.to_table(data), str(self.folder / "data"))
        self.arguments += self._local(paths, "data") if paths else ["data"]

    def _local(self, paths: list[str], role: str) -> list[str]:
        """With a copy in the place of each URL."""
        return [
            str(_files.download(path, self.folder / f"{role}-{number}")) if _files.is_url(path) else path
            for number, path in enumerate(paths)
        ]

    def add_models(self, models: Data) -> None:
        paths = _tables.paths_of(models)
        if paths is None:
            (self.folder / "models").write_bytes(models_to_bytes(models))
        self.arguments += flags({"models": self._local(paths, "models") if paths else "models"})

    def run(self, outputs: Mapping[str, object]) -> tuple[Output, dict[str, Any]]:
        arguments = ["check", "--progress-lines", "--from-python", "--json-file=report.json"]
        arguments += [*flags(outputs), *self.arguments]
        try:
            output = execute(arguments, cwd=self.folder, progress=self.progress)
        except InputError as error:
            # Advice may repeat the command, which is not the caller's.
            raise InputError(re.sub(r"realitycheck check --progress-lines.*?(?=--kind)", "", str(error))) from None
        reports = [json.loads(line) for line in (self.folder / "report.json").read_bytes().splitlines()]
        if len(reports) > 1:
            raise InputError(f"choose one with `search`: {', '.join(report['search'] for report in reports)}")
        return output, reports[0]


class Result:
    """What `check` found. It prints as the verdict, and a notebook shows it with its charts."""

    def __init__(self, job: _Job, outputs: Mapping[str, str]) -> None:
        self._job: _Job | None = job
        self._outputs = {"per_model": str(job.folder / "models.parquet"), **outputs}
        output, report = job.run(self._outputs)
        self._text = output.text.rstrip()
        self.notes: list[str] = output.notes
        """The choices that were made in reading the data."""
        self.report: dict[str, Any] = report
        """All that `check --json` prints."""

    @property
    def pvalues(self) -> dict[str, float | None]:
        """By test. They are `None` while there are too few rows, and not to be trusted while there are `doubts`."""
        return dict(self.report["pvalues"])

    @property
    def best(self) -> Best | None:
        best: Best | None = self.report["best"]
        return best

    @property
    def superior(self) -> list[str]:
        """The models that the step-down finds better than the benchmark."""
        return list(self.report["superior"])

    @property
    def discoveries(self) -> list[str]:
        """The models whose `q_value` is at most the level, by falling corrected t. A few of them may be false."""
        rows = self.models.select(["id", "q_value", "corrected_t"]).to_pylist()
        found = [row for row in rows if row["q_value"] is not None and row["q_value"] <= self.report["level"]]
        return [row["id"] for row in sorted(found, key=lambda row: -row["corrected_t"])]

    @property
    def edges(self) -> list[dict[str, str]]:
        return list(self.report["edges"])

    @property
    def doubts(self) -> list[Doubt]:
        return list(self.report["doubts"])

    @property
    def warnings(self) -> list[str]:
        return list(self.report["warnings"])

    @property
    def verdict(self) -> str:
        return self._text.split("\n\n")[1]

    @functools.cached_property
    def models(self) -> pa.Table:
        """A row for each model. `.to_pandas()` or `polars.from_arrow` makes it a frame."""
        import pyarrow.parquet

        return pyarrow.parquet.ParquetFile(self._file("per_model", "models.parquet")).read()

    @functools.cached_property
    def returns(self) -> pa.Table:
        """`time`, and each model's own score in that row. It takes a second run, when first asked for."""
        import pyarrow.parquet

        return pyarrow.parquet.ParquetFile(self._file("returns", "returns.parquet")).read()

    @functools.cached_property
    def html(self) -> str:
        """The self-contained report. Its charts take a second run, so it is made when first asked for."""
        return self._file("report", "report.html").read_text(encoding="utf-8")

    def _file(self, flag: str, name: str) -> Path:
        if self._job is None:
            raise InputError("this result was pickled without its data; read `html` or `returns` before that")
        path = self._job.folder / name
        if self._outputs.get(flag) != str(path):
            _, report = self._job.run({flag: name})
            if any(report[field] != self.report[field] for field in ("rows", "models", "best", "pvalues")):
                raise InputError("the files have changed since this check; run it again")
        return path

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "models": self.models, "_job": None}

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str | None:
        if self.report["models"] > MOST_SHOWN:
            return None
        # A frame keeps the report's styles and the notebook's apart. Without a base, its links would open the notebook.
        page = html.escape(self.html.replace("<title>", '<base href="about:srcdoc"><title>', 1))
        return f'<iframe title="Reality Check" srcdoc="{page}" style="width:100%;height:900px;border:0"></iframe>'


def _is_label(value: object) -> bool:
    return isinstance(value, str | tuple | numbers.Number)


def _column(data: Data, flag: str, given: Data) -> tuple[Data, str | None]:
    """The data with the column that was `given` as a label or as values, and the flag's text."""
    if given is None or isinstance(given, str):
        return data, given
    if _is_label(given):
        # Without backticks, a column named 0 would be the number.
        return data, f"`{_tables.name_in(data, given)}`"
    if _tables.paths_of(data) is not None:
        raise InputError(f"with files, the {flag} must be the name of a column")
    return _tables.with_column(data, flag, given), flag


def _factors(data: Data, given: Data) -> tuple[Data, list[str]]:
    """The data with the factors that were `given` as values, and the flag's texts."""
    is_list = isinstance(given, list | tuple)
    if given is None or is_list or _is_label(given):
        labels = given if is_list else [] if given is None else [given]
        return data, [str(_column(data, "factor", label)[1]) for label in labels]
    if _tables.paths_of(data) is not None:
        raise InputError("with files, the factors must be the names of columns")
    if hasattr(given, "to_frame"):
        given = {given.name or "factor": given}
    names: Any = given.column_names if isinstance(given, pa.Table) else getattr(given, "columns", given)
    for name in names:
        data = _tables.with_column(data, _tables.column_name(name), given[name])
    return data, [_tables.column_name(name) for name in names]


def check(
    data: Data,
    *,
    kind: str | None = None,
    benchmark: Data = None,
    target: Data = None,
    risk_free: Data = None,
    factors: Data = None,
    flows: Data = None,
    except_: Hashable | Iterable[Hashable] = None,
    config: Config | None = None,
    models: Data = None,
    progress: Progress = True,
    **keywords: object,
) -> Result:
    """Tests whether the best of many models beats a benchmark by more than luck explains.

    Args:
        data: A pandas or polars frame, any Arrow table, a NumPy array, a dict of series, a path or URL or several,
            or a dataset, a Delta table, a DuckDB query or a Flight reader.
        kind: What every column holds: "returns", "equity", "loss", "forecast", "position" or "signal".
        benchmark: Its column's label, or its values.
        target: The same for the outcome that is forecast or traded.
        risk_free: What cash earns: a number for a year, or the name or the values of a column with each row's rate.
        factors: To test alpha: the labels of their columns, or a frame, a series or a dict of their excess returns.
        flows: The label or the values of the money that is paid into each `equity` account.
        except_: Labels, or globs, of the columns that are no models.
        config: In the place of all those: a TOML file, its contents as a dict, or the dict of one search.
        models: More models for the config: a list of dicts, a table or a path.
        progress: Whether to show long work on standard error, or a function of its name and percent.
        **keywords: Any other flag of `realitycheck check`, such as `score="sharpe"` or `replicates=5000`.

    Raises:
        InputError: The data or a setting was refused.
    """
    data = _tables.numbered(data)
    if except_ is not None:
        labels: Iterable[Any] = except_ if isinstance(except_, Iterable) and not _is_label(except_) else [except_]
        # The flag splits at commas, and takes globs.
        keywords["except"] = [_tables.name_in(data, label).replace(",", "?") for label in labels]
    data, keywords["benchmark"] = _column(data, "benchmark", benchmark)
    data, keywords["target"] = _column(data, "target", target)
    data, keywords["flows"] = _column(data, "flows", flows)
    if isinstance(risk_free, numbers.Real):
        keywords["risk_free"] = risk_free
    else:
        data, keywords["risk_free"] = _column(data, "risk_free", risk_free)
    data, keywords["factors"] = _factors(data, factors)
    if keywords.get("screen") is False:
        keywords["screen"] = "false"
    keywords.pop("json", None)
    outputs = {flag: os.path.abspath(str(path)) for flag in OUTPUTS if (path := keywords.pop(flag, None))}

    job = _Job(progress)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(job.remove)
        job.add_data(data, keywords.get("time"))
        if models is not None:
            job.add_models(models)
        if config is not None:
            path = config_file(config, job.folder)
            keywords["config"] = path.name if path.parent == job.folder else path
        job.arguments += flags({"kind": kind, **keywords})
        result = Result(job, outputs)
        on_failure.pop_all()
    for note in result.notes:
        warnings.warn(note, InputNote, stacklevel=2)
    return result
