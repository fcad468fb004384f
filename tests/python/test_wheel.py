"""The wheel, in a clean environment outside the checkout and without Rust."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from harness import ROOT


def test_the_readme_and_the_demo_run_from_a_wheel(tmp_path: Path) -> None:
    # The profile of the other tests, so that nothing is compiled again.
    subprocess.run(["maturin", "build", "--profile=dev", "--out", tmp_path], cwd=ROOT / "deploy/python", check=True)
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    scripts = tmp_path / "venv/bin"
    subprocess.run([scripts / "pip", "install", "--quiet", *tmp_path.glob("realitycheck_monitor-*.whl")], check=True)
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
