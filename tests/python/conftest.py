"""Tests that need other software. They run the `realitycheck` that is on the PATH."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = str(ROOT / "deploy/python/src")
sys.path[:0] = [str(ROOT / "benches"), str(ROOT / "deploy/dask"), PACKAGE]
os.environ["PYTHONPATH"] = PACKAGE
