"""Calls to a daemon, retried while it is unreachable or busy."""

import contextlib
import http.client
import ipaddress
import json
import ssl
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from concurrent.futures import Future, wait

from ._errors import AccessError, ConflictError, InputError, RealityCheckError, TooLargeError, UnavailableError
from ._process import StrPath

ERRORS: dict[int, type[RealityCheckError]] = {
    401: AccessError,
    403: AccessError,
    408: UnavailableError,
    409: ConflictError,
    413: TooLargeError,
    429: UnavailableError,
}
NOT_A_DAEMON = "the answer is not a realitycheck daemon's"
SECONDS_BETWEEN_PROBES = 1


class _FrozenError(UnavailableError):
    """Not worth another try."""


def _is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _refusal(answer: urllib.error.HTTPError) -> RealityCheckError:
    message = f"{NOT_A_DAEMON} ({answer.code})"
    with answer, contextlib.suppress(ValueError, LookupError, TypeError, OSError, http.client.HTTPException):
        message = json.load(answer)["error"]
    return ERRORS.get(answer.code, UnavailableError if answer.code >= 500 else InputError)(message)


class Connection:
    def __init__(self, url: str, token: str | None, retries: int, timeout: float, ca_file: StrPath | None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        address = urllib.parse.urlsplit(self.url)
        if address.scheme not in ("http", "https") or not address.hostname:
            raise InputError(f"`{url}` is not a URL such as http://127.0.0.1:19570")
        if token and not all("!" <= character <= "~" for character in token):
            raise InputError("a token must be visible ASCII characters")
        self._headers = {"realitycheck-source": "python"} | ({"Authorization": f"Bearer {token}"} if token else {})
        self._retries = retries
        self._arguments = (url, token, retries, timeout, ca_file)
        self._timeout = timeout
        # There is no handler for redirects, which would take the token elsewhere.
        self._opener = urllib.request.OpenerDirector()
        for handler in (
            urllib.request.ProxyHandler({} if _is_loopback(address.hostname) else None),
            urllib.request.HTTPHandler(),
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.HTTPErrorProcessor(),
        ):
            self._opener.add_handler(handler)
        if address.scheme == "https":
            self._opener.add_handler(urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=ca_file)))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """An opener cannot be pickled, so a copy makes its own."""
        return Connection, self._arguments

    def call(self, path: str, body: bytes | None = None) -> bytes:
        """GETs, or with a `body` POSTs."""
        for retry in range(self._retries):
            try:
                return self._watched(path, body)
            except _FrozenError:
                raise
            except UnavailableError:
                time.sleep(0.25 * 2 ** min(retry, 5))
        return self._watched(path, body)

    def answers(self, path: str) -> bool:
        try:
            self._send(path, None, self._timeout)
        except UnavailableError:
            return False
        return True

    def _watched(self, path: str, body: bytes | None) -> bytes:
        """Scoring may take any time, so this waits for as long as the daemon answers probes."""
        answer: Future[bytes] = Future()

        def send() -> None:
            try:
                answer.set_result(self._send(path, body, None))
            except Exception as error:
                answer.set_exception(error)

        threading.Thread(target=send, daemon=True).start()
        while not wait([answer], SECONDS_BETWEEN_PROBES).done:
            if self._is_frozen() and not answer.done():
                raise _FrozenError(
                    f"{self.url} has not answered for {self._timeout:g} s (`timeout`): it is frozen, or still"
                    " recovering. Sending the same again is safe"
                )
        return answer.result()

    def _is_frozen(self) -> bool:
        try:
            self._send("/healthz", None, self._timeout)
        except RealityCheckError as error:
            return isinstance(error.__cause__, TimeoutError)
        return False

    def _send(self, path: str, body: bytes | None, timeout: float | None) -> bytes:
        headers = self._headers | ({} if body is None else {"Content-Type": "application/octet-stream"})
        try:
            with self._opener.open(urllib.request.Request(self.url + path, body, headers), timeout=timeout) as answer:
                return bytes(answer.read())
        except urllib.error.HTTPError as answer:
            raise _refusal(answer) from None
        except (OSError, http.client.HTTPException) as error:
            cause = (
                error.reason
                if isinstance(error, urllib.error.URLError) and isinstance(error.reason, OSError)
                else error
            )
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise InputError(f"{self.url}: {cause}. If a private authority has signed it, give `ca_file`") from None
            raise UnavailableError(f"{self.url}: {cause}") from cause
