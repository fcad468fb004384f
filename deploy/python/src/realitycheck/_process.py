"""Finds the `realitycheck` binary, and runs it."""

import functools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from typing import IO, NamedTuple, TypeAlias

from ._errors import InputError, UnavailableError

StrPath: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = bool | Callable[[str, int], object]
"""Whether to show long work on standard error, or else a function of its name and percent."""

REFUSED = 2
"""The exit status for bad input."""


@functools.cache
def _installed_binary() -> str | None:
    try:
        files = metadata.files("realitycheck-monitor") or []
    except metadata.PackageNotFoundError:
        return None
    paths = (str(file.locate()) for file in files if file.name in ("realitycheck", "realitycheck.exe"))
    return next((os.path.abspath(path) for path in paths if os.path.isfile(path)), None)


def find_binary() -> str:
    """The wheel's own comes before the PATH, which a notebook's kernel may not share with its environment."""
    binary = os.environ.get("REALITYCHECK_BINARY") or _installed_binary() or shutil.which("realitycheck")
    if binary is None:
        raise UnavailableError("there is no `realitycheck` binary: install the wheel, or set REALITYCHECK_BINARY")
    return binary


def start(
    arguments: Sequence[StrPath],
    *,
    binary: StrPath | None = None,
    stdout: IO[bytes] | None = None,
    cwd: StrPath | None = None,
    tokens: Mapping[str, str | None] | None = None,
    is_detached: bool = False,
) -> subprocess.Popen[str]:
    """Its standard error is a pipe of text. If it `is_detached`, a notebook's interrupt does not reach it,
    and its standard input is a pipe that ends when this process does. `tokens` are by the variable that holds each.
    """
    environment = os.environ | {"REALITYCHECK_LOG_FORMAT": "text", "REALITYCHECK_LOG_LEVEL": "info"}
    for variable, token in (tokens or {}).items():
        if token is not None:
            environment.pop(f"{variable}_FILE", None)
            environment[variable] = token
    try:
        return subprocess.Popen(
            [binary or find_binary(), *arguments],
            stdin=subprocess.PIPE if is_detached else subprocess.DEVNULL,
            stdout=stdout or subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            cwd=cwd,
            env=environment,
            encoding="utf-8",
            errors="replace",
            start_new_session=is_detached,
        )
    except OSError as error:
        raise UnavailableError(f"the `realitycheck` binary could not be run: {error}") from error


def failure(status: int, lines: Sequence[str]) -> InputError | UnavailableError:
    """From all that a process wrote on standard error."""
    said = re.split(r"\n+(?:Usage:|For more information)", "\n".join(lines))[0]
    message = re.sub(r"(?m)^error: ", "", said[max(said.find("error: "), 0) :]).strip()
    if status == REFUSED:
        return InputError(message)
    return UnavailableError(
        message if status == 1 and message else f"realitycheck ended with status {status}\n{message}"
    )


class _Meter:
    """Shows progress on standard error: in place where that can be done, and otherwise a line for each tenth."""

    def __init__(self) -> None:
        self._in_place = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._shown = ""

    def __call__(self, name: str, percent: int) -> None:
        line = f"{name}: {percent if self._in_place else percent // 10 * 10}%"
        if self._in_place:
            print(f"\r{line:<{len(self._shown)}}", end="", file=sys.stderr, flush=True)
        elif line != self._shown:
            print(line, file=sys.stderr)
        self._shown = line

    def clear(self) -> None:
        if self._in_place and self._shown:
            print("\r" + " " * len(self._shown), end="\r", file=sys.stderr, flush=True)


class Output(NamedTuple):
    text: str
    notes: list[str]


def execute(
    arguments: Sequence[StrPath],
    *,
    binary: StrPath | None = None,
    cwd: StrPath | None = None,
    progress: Progress = False,
) -> Output:
    """Runs a command to its end. Any exception here, such as Ctrl-C's, stops it."""
    meter = _Meter()
    lines = []
    with (
        tempfile.TemporaryFile() as stdout,
        start(arguments, binary=binary, stdout=stdout, cwd=cwd) as process,
    ):
        try:
            for line in process.stderr or ():
                step = re.fullmatch(r"progress: (\d+)% (.*)\n", line)
                if step is None:
                    lines.append(line.rstrip("\n"))
                elif progress:
                    (progress if callable(progress) else meter)(step[2], int(step[1]))
            status = process.wait()
        finally:
            process.kill()
            process.wait()
            meter.clear()
        if status != 0:
            raise failure(status, lines)
        stdout.seek(0)
        notes = [line.removeprefix("note: ") for line in lines if line.startswith("note: ")]
        return Output(stdout.read().decode(), notes)


def run(*arguments: StrPath, cwd: StrPath | None = None, binary: StrPath | None = None) -> str:
    """Runs any command, such as `run("merge", "--json", "0.json", "1.json")`, and returns what it printed."""
    return execute(arguments, binary=binary, cwd=cwd).text
