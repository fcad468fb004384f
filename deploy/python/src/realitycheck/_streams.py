"""Tables that come batch by batch, such as datasets, Delta tables, DuckDB queries and Flight readers.

They pass through a file on disk, and so need not fit into Python's memory.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from . import _tables
from ._errors import InputError
from ._tables import Data

PIECE_BYTES = 1 << 26
"""So much of a table is put in order at a time."""


def _write(schema: pa.Schema, batches: Iterable[pa.RecordBatch], path: Path) -> None:
    try:
        with pa.ipc.new_stream(str(path), schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
    except pa.ArrowException as error:
        raise InputError(f"the data could not be read to its end: {error}") from error


def mapped(path: Path) -> pa.Table:
    """A spooled table, which stays on disk."""
    return pa.ipc.open_stream(pa.memory_map(str(path))).read_all()


def _sorts_in_time(times: pa.ChunkedArray) -> bool:
    if pa.types.is_string(times.type) or pa.types.is_large_string(times.type):
        return re.match(r"\d{4}-\d\d", times[0].as_py() or "") is not None
    return bool(pa.types.is_temporal(times.type) or pa.types.is_integer(times.type))


def _in_time_order(table: pa.Table, time: str) -> Iterator[pa.RecordBatch]:
    """A span of times after another."""
    times = table[time].take(pc.sort_indices(table[time]))
    rows = max(1, len(times) * PIECE_BYTES // max(1, table.nbytes))
    ends = pc.unique(times.take([*range(rows, len(times), rows), len(times) - 1]))
    for number, end in enumerate(ends):
        is_within = pc.less_equal(table[time], end)
        if number:
            is_within = pc.and_(is_within, pc.greater(table[time], ends[number - 1]))
        yield from table.filter(is_within).sort_by(time).to_batches()


def spool(data: Data, path: Path, time: object = None) -> bool:
    """Writes `data` to `path` as an Arrow stream, if it comes in batches. A dataset's rows are put in time order."""
    reader = _tables.reader_of(data)
    if reader is None:
        return False
    column = _tables.time_column(reader.schema, time) if _tables.is_dataset(data) else None
    if column is None:
        _write(reader.schema, reader, path)
        return True
    unsorted = path.with_suffix(".unsorted")
    _write(reader.schema, reader, unsorted)
    table = mapped(unsorted)
    # The engine names the row of a missing time.
    can_sort = table.num_rows and not table[column].null_count and _sorts_in_time(table[column])
    _write(table.schema, _in_time_order(table, column) if can_sort else table.to_batches(), path)
    del table
    unsorted.unlink()
    return True
