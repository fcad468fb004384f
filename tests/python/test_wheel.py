"""The wheel, in a clean environment outside the checkout and without Rust."""

import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from harness import ROOT


@pytest.fixture(scope="module")
def scripts(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The programs of a new environment that has only the wheel and what that requires."""
    folder = tmp_path_factory.mktemp("wheel")
    # The profile of the other tests, so that nothing is compiled again.
    subprocess.run(["maturin", "build", "--profile=dev", "--out", folder], cwd=ROOT / "deploy/python", check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    scripts = folder / "venv/bin"
    subprocess.run([scripts / "pip", "install", "--quiet", *folder.glob("realitycheck_monitor-*.whl")], check=True)
    return scripts


def test_the_readme_and_the_demo_run_from_a_wheel(scripts: Path, tmp_path: Path) -> None:
    shutil.copytree(ROOT / "deploy/examples", tmp_path / "deploy/examples")

    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    code += """
import importlib.resources, importlib.util
assert (importlib.resources.files(rc) / "py.typed").is_file()
assert not any(map(importlib.util.find_spec, ["pandas", "polars", "optuna"]))
assert rc.check({"a": [0.1, -0.2, 0.3]}, kind="returns").report["rows"] == 3
"""
    printed = subprocess.check_output([scripts / "python", "-c", code], cwd=tmp_path, env={"PATH": ""}, text=True)
    assert "strategy_" in printed

    demo = ["realitycheck", "demo", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(demo, cwd=tmp_path, env={"PATH": str(scripts)}, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("listening on" in line for line in process.stderr)
        finally:
            process.kill()


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def shows(shown: str, printed: str) -> bool:
    """Whether the output is as shown, in which `…` stands for any text."""
    pieces = (r"\s+".join(map(re.escape, piece.split())) for piece in shown.split("…"))
    return re.search(".*?".join(pieces), printed, re.DOTALL) is not None


def test_the_tutorial_runs_as_written(scripts: Path, tmp_path: Path) -> None:
    """A block that starts with a file's name is that file, and a `text` block is the output of the command before."""
    daemon, prometheus = free_address(), free_address()
    page = (ROOT / "docs/tutorial.md").read_text()
    page = page.replace("127.0.0.1:19570", daemon).replace("127.0.0.1:9090", prometheus)
    environment = {"PATH": f"{scripts}:/usr/bin:/bin", "REALITYCHECK_URL": f"http://{daemon}"}
    command, printed, outputs = "", "", 0

    def run() -> str:
        return subprocess.check_output(["bash", "-euc", command], cwd=tmp_path, env=environment, text=True)

    with ExitStack() as servers:
        for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
            if language == "text":
                deadline = time.monotonic() + 60
                # Prometheus takes a moment to scrape.
                while command.startswith("curl") and not shows(block, printed) and time.monotonic() < deadline:
                    time.sleep(0.5)
                    printed = run()
                assert shows(block, printed), printed
                outputs += 1
            elif language != "sh":
                (tmp_path / block.splitlines()[0].removeprefix("# ")).write_text(block)
            elif block.startswith(("realitycheck serve", "prometheus")):
                listen = f" --listen {daemon}" if block.startswith("realitycheck") else ""
                arguments = ["bash", "-c", f"exec {block.strip()}{listen}"]
                server = subprocess.Popen(arguments, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True)
                servers.enter_context(server)
                servers.callback(server.kill)
                assert any("listening on http" in line or "ready to receive" in line for line in server.stderr)
            elif "pip install" not in block:
                command = block
                printed = run()
    assert outputs == page.count("```text") > 4
