"""`push` through a TLS proxy whose certificate a private authority has signed."""

import os
import ssl
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from harness import Daemon, config, daemon


def make_certificates(folder: Path) -> None:
    common = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    authority = "-subj /CN=authority -keyout ca.key -out ca.pem"
    proxy = "-subj /CN=proxy -keyout proxy.key -out proxy.pem -CA ca.pem -CAkey ca.key"
    extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    for arguments in (authority, f"{proxy} {extensions}"):
        subprocess.run(f"{common} {arguments}".split(), cwd=folder, check=True, capture_output=True)


@contextmanager
def tls_proxy(folder: Path, server: Daemon) -> Iterator[str]:
    class Relay(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            answer = server.call(self.path, self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "proxy.pem", folder / "proxy.key")
    with HTTPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.socket = context.wrap_socket(proxy.socket, server_side=True)
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"https://127.0.0.1:{proxy.server_port}"
        finally:
            proxy.shutdown()


def test_a_private_authority_is_trusted_only_when_given(tmp_path: Path) -> None:
    make_certificates(tmp_path)
    with daemon("serve", "--config", config(tmp_path / "s.toml", "")) as server, tls_proxy(tmp_path, server) as url:

        def push(*flags: str, **variables: str) -> subprocess.CompletedProcess[str]:
            command = ["realitycheck", "push", "-", "--search", "s", "--url", url, *flags]
            environment = {"PATH": os.environ["PATH"], **variables}
            return subprocess.run(
                command, input="t,a\n1,2\n", cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
            )

        refused = push()
        assert (refused.returncode, "--ca-file" in refused.stderr, "again" in refused.stderr) == (2, True, False)
        assert "no certificate" in push("--ca-file", "ca.key").stderr
        assert '"accepted_rows":1' in push("--ca-file", "ca.pem").stdout
        assert '"duplicate_rows":1' in push(SSL_CERT_FILE="ca.pem").stdout
