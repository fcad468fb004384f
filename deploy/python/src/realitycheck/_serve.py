"""`serve`: a daemon that lives as long as a `with` block."""

import contextlib
import logging
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from ._client import Client
from ._process import StrPath, failure, start
from ._settings import Config, config_file, flags

SECONDS_TO_STOP = 30
"""For a last checkpoint. Without one nothing is lost, and the next start only takes longer."""

log = logging.getLogger("realitycheck")


def _await_url(process: subprocess.Popen[str]) -> str:
    lines = []
    for line in process.stderr or ():
        if found := re.search(r"listening on (http://\S+)", line):
            return found[1]
        lines.append(line.rstrip("\n"))
        log.info("%s", lines[-1])
    raise failure(process.wait(), lines)


def _relay_log(process: subprocess.Popen[str]) -> None:
    for line in process.stderr or ():
        log.info("%s", line.rstrip("\n"))


def _stop(process: subprocess.Popen[str]) -> None:
    process.terminate()
    try:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(SECONDS_TO_STOP)
    finally:
        process.kill()
        process.wait()


@contextlib.contextmanager
def serve(
    config: Config,
    state: StrPath | None = None,
    *,
    search: str | None = None,
    token: str | None = None,
    miner_token: str | None = None,
    listen: str = "127.0.0.1:0",
    **keywords: object,
) -> Iterator[Client]:
    """Runs a local daemon, and gives its client. The daemon's log goes to the logger `realitycheck`.

    Args:
        config: A TOML file, its contents as a dict, or the dict of one search.
        state: The folder that keeps the search. Without one, nothing outlasts the block.
        search: The client's, if there are several.
        token: The one that the daemon asks for.
        miner_token: A second one, which may post models and never sees a held-out row.
        listen: By default a free port on loopback.
        **keywords: Any other flag of `realitycheck serve`, such as `inbox="inbox"` or `rebuild=True`.
    """
    with tempfile.TemporaryDirectory(prefix="realitycheck-") as folder:
        settings = {"config": config_file(config, Path(folder)), "state": state, "listen": listen, **keywords}
        if token_file := keywords.get("token_file"):
            token = Path(str(token_file)).read_text(encoding="utf-8").strip()
        tokens = {"REALITYCHECK_TOKEN": token, "REALITYCHECK_MINER_TOKEN": miner_token}
        with start(["serve", "--stop-with-stdin", *flags(settings)], tokens=tokens, is_detached=True) as process:
            relay = threading.Thread(target=_relay_log, args=[process], daemon=True)
            try:
                url = _await_url(process)
                relay.start()
                yield Client(url, search, token)
            finally:
                _stop(process)
                if relay.ident is not None:
                    relay.join()
