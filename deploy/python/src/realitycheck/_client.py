"""A client of the daemon's HTTP API."""

import contextlib
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote, urlencode

import pyarrow as pa

from . import _files, _streams, _tables
from ._errors import InputError, TooLargeError
from ._http import NOT_A_DAEMON, Connection
from ._process import StrPath
from ._settings import models_to_bytes, pairs, to_json
from ._tables import Data

Json: TypeAlias = dict[str, Any]

PAGE = 100_000
LARGEST_PIECE = 1 << 28
"""The bytes of a table in batches that go in one request, unless the daemon's limits allow fewer."""


def _token_of_environment() -> str | None:
    path = os.environ.get("REALITYCHECK_TOKEN_FILE")
    return (
        Path(path).read_text(encoding="utf-8") if path else os.environ.get("REALITYCHECK_TOKEN", "")
    ).strip() or None


@contextlib.contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="realitycheck-", ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def _body(data: Data, encode: Callable[[Data], bytes] = _tables.to_bytes) -> bytes:
    """A file, folder, URL or bytes as they are, and anything else through `encode`."""
    if isinstance(data, bytes):
        return data
    if isinstance(data, str | os.PathLike):
        with _scratch() as scratch:
            path = _files.download(str(data), scratch / "copy") if _files.is_url(data) else Path(data)
            return _files.packed(path, scratch).read_bytes()
    return encode(data)


def _added(earlier: Json, later: Json) -> Json:
    """The receipt of two requests together."""
    counts = {key: earlier.get(key, 0) + later[key] for key in later if key.endswith(("_rows", "_values", "_models"))}
    notes = list(dict.fromkeys(earlier.get("notes", []) + later["notes"]))
    return later | counts | {"entry": later["entry"] or earlier.get("entry"), "notes": notes}


def _query(**keywords: object) -> str:
    query = urlencode([(name, "true" if value is True else value) for name, value in pairs(keywords)])
    return f"?{query}" if query else ""


class Client:
    """One search of a daemon.

    Each write returns the daemon's receipt: its `entry` in the log, what was new, and the p-values and doubts.
    Sending the same twice is always safe.

    Args:
        url: By default `$REALITYCHECK_URL`, or else http://127.0.0.1:19570.
        search: By default the daemon's only one.
        token: By default that of `$REALITYCHECK_TOKEN_FILE` or `$REALITYCHECK_TOKEN`.
        retries: Further attempts while the daemon is unreachable or busy, with pauses that grow to 8 s.
        timeout: Seconds after which a daemon that answers nothing, not even a probe, is given up.
        ca_file: The certificates of private authorities.
    """

    def __init__(
        self,
        url: str | None = None,
        search: str | None = None,
        token: str | None = None,
        *,
        retries: int = 8,
        timeout: float = 60,
        ca_file: StrPath | None = None,
    ) -> None:
        url = url or os.environ.get("REALITYCHECK_URL") or "http://127.0.0.1:19570"
        self._connection = Connection(url, token or _token_of_environment(), retries, timeout, ca_file)
        self._search = search

    def __repr__(self) -> str:
        return f"Client({self.url!r}, {self._search!r})"

    @property
    def url(self) -> str:
        """That of the status page too."""
        return self._connection.url

    @property
    def search(self) -> str:
        if self._search is None:
            names = [report["search"] for report in self.reports()]
            if len(names) != 1:
                raise InputError(f"choose one with `search`: {', '.join(names)}")
            self._search = str(names[0])
        return self._search

    def observe(self, data: Data, *, revise: bool = False, reason: str | None = None, **settings: object) -> Json:
        """Sends rows, of which those already stored are skipped. `settings` are those of a config's `input`.

        A table that comes in batches and is large goes in several requests, each an entry of the log.
        """
        query = {"revise": revise, "reason": reason, **settings}
        with _scratch() as scratch:
            if _streams.spool(data, scratch / "data", settings.get("time")):
                return self._observe_in_pieces(_streams.mapped(scratch / "data"), query)
        return self._own("/observations" + _query(**query), _body(data))

    def _observe_in_pieces(self, table: pa.Table, query: Json) -> Json:
        """The daemon holds back the rows whose time may go on in the next piece, and those are sent again."""
        rows = max(1, table.num_rows * LARGEST_PIECE // max(1, table.nbytes))
        receipt: Json = {}
        start = 0
        while True:
            piece = table.slice(start, rows)
            has_more = start + rows < table.num_rows
            try:
                answer = self._own("/observations" + _query(more=has_more, **query), _tables.to_bytes(piece))
            except TooLargeError:
                if piece.num_rows < 2:
                    raise
                rows = piece.num_rows // 2
                continue
            taken = answer.pop("held_from_line", piece.num_rows + 1) - 1
            receipt = _added(receipt, answer)
            if not has_more:
                return receipt
            if not taken:
                raise TooLargeError("the data is too large for one request, and can be cut only if its times rise")
            start += taken

    def stream(self, frames: Iterable[Data] | Data, **settings: Any) -> Json | None:  # noqa: ANN401
        """Sends each frame or batch as it comes, and returns the last receipt. This rides out a restart."""
        if _tables.is_dataset(frames):
            return self.observe(frames, **settings)
        receipt = None
        for frame in _tables.reader_of(frames) or frames:
            receipt = self.observe(frame, **settings)
        return receipt

    def revise(self, data: Data, reason: str | None = None, **settings: object) -> Json:
        """Lets changed values replace the stored ones, and late rows join them."""
        return self.observe(data, revise=True, reason=reason, **settings)

    def add_series(
        self,
        data: Data,
        kind: str | None = None,
        *,
        revise: bool = False,
        reason: str | None = None,
        **settings: object,
    ) -> Json:
        """Sends the history of new columns. With a `kind`, each becomes a model."""
        return self._own("/series" + _query(kind=kind, revise=revise, reason=reason, **settings), _body(data))

    def add_models(self, models: Data, *, partial: bool = False, reason: str | None = None) -> Json:
        """Sends one model as a dict, a list of them, a table or a file. The receipt has the new ones' `results`.

        With `partial`, a faulty model does not refuse the others, and is listed in `rejected`.
        """
        return self._own("/models" + _query(partial=partial, reason=reason), _body(models, models_to_bytes))

    def undo(self, entry: int, reason: str | None = None) -> Json:
        """Takes back an entry's rows, and retires the models that it brought."""
        return self._own("/undo", to_json({"entry": entry, "reason": reason}))

    def retire(
        self,
        ids: str | Iterable[str] = (),
        reason: str | None = None,
        *,
        matching: str | Iterable[str] = (),
        reading: str | Iterable[str] = (),
    ) -> Json:
        """Keeps models from being results: by id, by a glob, or by a column that they read. They still count."""
        return self._own(
            "/retire", to_json({"models": ids, "matching": matching, "reading": reading, "reason": reason})
        )

    def reload(self, reason: str | None = None) -> Json:
        """Has the daemon read its config again."""
        return dict(self._json("/v1/reload", to_json({"reason": reason})))

    def report(self) -> Json:
        return self._own("")

    def reports(self) -> list[Json]:
        """Of all the daemon's searches."""
        return list(self._json("/v1/searches"))

    def models(self, sort: str = "registered") -> pa.Table:
        """The per-model table, in the order of registration or by "advantage". An infinite figure is null."""
        pages = list(self._pages("models", sort=sort))
        rows = [row for page in pages for row in page["models"]]
        for row in rows:
            for name, value in row.items():
                if isinstance(value, dict):
                    row[name] = json.dumps(value, separators=(",", ":"))
        # A daemon of an earlier release does not say what types its columns have.
        columns = pages[0].get("columns")
        return pa.Table.from_pylist(rows, pa.schema(columns) if columns else None)

    def returns(self, models: str | Iterable[str] | None = None) -> pa.Table:
        """`time`, and the own score in that row of each of the `models`, or of all. A miner gets the training rows."""
        ids = [models] if isinstance(models, str) else None if models is None else list(models)
        if ids == []:
            raise InputError("name at least one model, or none at all for every model")
        return pa.ipc.open_stream(
            self._connection.call(self._path("/returns" + _query(models=ids, format="arrow")))
        ).read_all()

    def log(self) -> list[Json]:
        """Every entry, the oldest first."""
        return [entry for page in self._pages("log") for entry in page["entries"]]

    def summary(self) -> Json:
        """The continuation summary, which `realitycheck merge` takes as JSON."""
        return self._own("/summary")

    def metrics(self) -> str:
        return self._connection.call("/metrics").decode()

    def page(self, model: str | None = None) -> str:
        """The status page of the search, or of one of its models."""
        return self._connection.call("/" + _query(search=self.search, model=model)).decode()

    def is_alive(self) -> bool:
        return self._connection.answers("/healthz")

    def is_ready(self) -> bool:
        """Whether the daemon is able to store input."""
        return self._connection.answers("/readyz")

    def _pages(self, route: str, **keywords: object) -> Iterator[Json]:
        offset = 0
        while offset is not None:
            page = self._own(f"/{route}" + _query(offset=offset, limit=PAGE, **keywords))
            yield page
            offset = page["next_offset"]

    def _own(self, route: str, body: bytes | None = None) -> Json:
        return dict(self._json(self._path(route), body))

    def _path(self, route: str) -> str:
        return f"/v1/searches/{quote(self.search, safe='')}{route}"

    def _json(self, path: str, body: bytes | None = None) -> Any:  # noqa: ANN401
        answer = self._connection.call(path, body)
        try:
            return json.loads(answer)
        except ValueError:
            raise InputError(f"{self.url}: {NOT_A_DAEMON}") from None
