"""Comparisons with peers, and the tables in docs/benchmarks.md. Run each as `python -m benchmarks.NAME`."""

import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
