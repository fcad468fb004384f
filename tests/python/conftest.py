"""Tests that need other software. They run the `realitycheck` that is on the PATH."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path[:0] = [str(ROOT / "benches"), str(ROOT / "deploy/dask")]
