"""Any kind of frame as an Arrow table, with readable column names.

pandas, polars and NumPy are optional. Whoever has one of their frames has imported them already.
"""

import itertools
import os
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import pyarrow as pa

from ._errors import InputError
from ._files import is_url

Data: TypeAlias = Any
"""A pandas or polars frame or series, an Arrow table, a NumPy array, a dict of series, a path or URL or several, or
a table that comes in batches."""

ASSET_LEVELS = {"ticker", "symbol", "asset"}
TIME_NAMES = {"time", "date", "datetime", "timestamp", "t", "ts", "ds", "day", "step"}


def _is(data: object, library: str, *types: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(data, tuple(getattr(module, name) for name in types))


def paths_of(data: Data) -> list[str] | None:
    """`None` for data that is in memory."""
    given = data if isinstance(data, list | tuple) else [data]
    if given and all(isinstance(path, str | os.PathLike) for path in given):
        return [str(path) if is_url(path) else os.path.abspath(path) for path in given]
    return None


def _text(label: object) -> str:
    """Without the last digits of a parameter such as 0.30000000000000004."""
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def column_name(label: Hashable, levels: Sequence[object] = ()) -> str:
    """Such as `fast=5 slow=50`, or `5_50` if the levels have no names."""
    if isinstance(label, str):
        return label
    parts = label if isinstance(label, tuple) else (label,)
    if len(levels) == len(parts) and None not in levels and "" not in parts:
        return " ".join(f"{level}={_text(part)}" for level, part in zip(levels, parts, strict=True))
    return "_".join(_text(part) for part in parts if part != "")


def _field_level(labels: Sequence[Hashable], levels: Sequence[object]) -> int | None:
    """Which of two levels holds the fields, if the other holds assets."""
    pairs = [label for label in labels if isinstance(label, tuple) and [type(part) for part in label] == [str, str]]
    if not pairs or len(pairs) < len(labels):
        return None
    by_name = [1 - index for index, level in enumerate(levels) if str(level).lower() in ASSET_LEVELS]
    by_label = [index for index in (0, 1) if any(pair[index].lower() == "close" for pair in pairs)]
    return next(iter(by_name + by_label), None)


def column_names(labels: Sequence[Any], levels: Sequence[object] = ()) -> list[str]:
    field = _field_level(labels, levels)
    if field is None:
        return [column_name(label, levels) for label in labels]
    return [f"{label[field]}[{label[1 - field]}]" if all(label) else "".join(label) for label in labels]


def name_in(data: Data, label: Hashable) -> str:
    """The name that the column with this label gets."""
    if not _is(data, "pandas", "DataFrame") or isinstance(label, str):
        return column_name(label)
    labels = list(data.columns)
    names = dict(zip(labels, column_names(labels, data.columns.names), strict=True))
    return names.get(label) or column_name(label)


def _from_matrix(values: Data, names: Sequence[str], index: pa.Table) -> pa.Table:
    """Much faster than pyarrow's own way, which is slow for thousands of columns."""
    rows = len(values)
    columns = pa.array(values.ravel(order="F"))
    arrays = [*index.columns, *(columns.slice(number * rows, rows) for number in range(len(names)))]
    return pa.Table.from_arrays(arrays, [*index.column_names, *names], metadata=index.schema.metadata)


def _from_pandas(frame: Data) -> pa.Table:
    names = column_names(list(frame.columns), frame.columns.names)
    if all(dtype == "float64" for dtype in set(frame.dtypes)):
        index = pa.Table.from_pandas(sys.modules["pandas"].DataFrame(index=frame.index))
        return _from_matrix(frame.to_numpy(), names, index)
    return pa.Table.from_pandas(frame.set_axis(names, axis=1))


def _from_numpy(array: Data) -> pa.Table:
    if array.dtype.names:
        return pa.table({name: array[name] for name in array.dtype.names})
    if array.ndim not in (1, 2):
        raise InputError(f"an array needs a row for each time and a column for each model, not {array.ndim} dimensions")
    matrix = array[:, None] if array.ndim == 1 else array
    return _from_matrix(matrix, [str(number) for number in range(matrix.shape[1])], pa.table({}))


def _from_mapping(columns: Mapping[Hashable, Data]) -> pa.Table:
    names = column_names(list(columns))
    if len(set(names)) < len(names):
        raise InputError("two keys of the dict give the same column name")
    named = dict(zip(names, columns.values(), strict=True))
    if any(_is(values, "pandas", "Series") for values in named.values()):
        return _from_pandas(sys.modules["pandas"].DataFrame(named))
    return pa.table(
        {name: values.to_arrow() if _is(values, "polars", "Series") else values for name, values in named.items()}
    )


def is_dataset(data: Data) -> bool:
    """Whether the data lies in files whose order says nothing of its rows'."""
    return _is(data, "pyarrow.dataset", "Dataset", "Scanner") or _is(data, "deltalake", "DeltaTable")


def reader_of(data: Data) -> pa.RecordBatchReader | None:
    """`None` for data that does not come in batches."""
    if _is(data, "deltalake", "DeltaTable"):
        data = data.to_pyarrow_dataset()
    if _is(data, "pyarrow.dataset", "Dataset"):
        data = data.scanner()
    if _is(data, "pyarrow.dataset", "Scanner") or _is(data, "pyarrow.flight", "MetadataRecordBatchReader"):
        return data.to_reader()
    if _is(data, "duckdb", "DuckDBPyConnection"):
        return (getattr(data, "to_arrow_reader", None) or data.fetch_record_batch)()
    if _is(data, "duckdb", "DuckDBPyRelation"):
        return pa.RecordBatchReader.from_stream(data)
    return data if isinstance(data, pa.RecordBatchReader) else None


def to_table(data: Data) -> pa.Table:
    if _is(data, "pandas", "Series") or _is(data, "polars", "Series"):
        data = data.to_frame()
    if _is(data, "polars", "LazyFrame"):
        data = data.collect()
    try:
        if _is(data, "pandas", "DataFrame"):
            return _from_pandas(data)
        if _is(data, "numpy", "ndarray"):
            return _from_numpy(data)
        if isinstance(data, Mapping):
            return _from_mapping(data)
        if isinstance(data, pa.Table):
            return data
        if (reader := reader_of(data)) is not None:
            return reader.read_all()
        if hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__"):
            return pa.table(data)
    except InputError:
        raise
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"the data is no table: {error}") from error
    raise InputError(f"the data must be a frame, an Arrow table, an array, a dict or a path, not {type(data).__name__}")


def numbered(data: Data) -> Data:
    """A plain array as a table whose times are its rows' numbers. Other data stays as it is."""
    if not _is(data, "numpy", "ndarray") or data.dtype.names:
        return data
    return with_row_numbers(to_table(data))


def with_row_numbers(table: pa.Table) -> pa.Table:
    """As its times, from 0."""
    return table.add_column(0, "time", pa.array(range(table.num_rows), pa.int64()))


def with_column(data: Data, name: str, values: Data) -> Data:
    """`data` and one more column, matched by index if both have one, and otherwise by position."""
    if _is(values, "pandas", "Series") and _is(data, "pandas", "DataFrame", "Series"):
        data = data.to_frame() if _is(data, "pandas", "Series") else data
        named = data.set_axis(column_names(list(data.columns), data.columns.names), axis=1)
        if name in named.columns:
            raise InputError(f"the data has a column `{name}` already")
        return sys.modules["pandas"].concat([named, values.rename(name).reindex(named.index)], axis=1)
    if _is(values, "pandas", "Series") and isinstance(data, Mapping) and name not in data:
        return {**data, name: values}
    table = to_table(data)
    if len(values) != table.num_rows:
        raise InputError(f"the {name} has {len(values)} rows, and the data has {table.num_rows}")
    return table.append_column(name, pa.array(values.to_arrow() if _is(values, "polars", "Series") else values))


def time_column(schema: pa.Schema, named: object = None) -> str | None:
    """The column that is `named`, or else the first of dates or timestamps, or else one that is called like a time."""
    dated = (field.name for field in schema if pa.types.is_timestamp(field.type) or pa.types.is_date(field.type))
    called = (name for name in schema.names if name.lower() in TIME_NAMES)
    return str(named) if named in schema.names else next(itertools.chain(dated, called), None)


def write(table: pa.Table, sink: str | pa.NativeFile) -> None:
    with pa.ipc.new_file(sink, table.schema) as writer:
        # A file holds one dictionary for each column.
        writer.write_table(table.unify_dictionaries())


def to_bytes(data: Data) -> bytes:
    sink = pa.BufferOutputStream()
    write(to_table(data), sink)
    return bytes(sink.getvalue())
