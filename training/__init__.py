"""From labelled recordings to a fitted, scored model."""

import edge  # noqa: F401  (Turns telemetry off before anything can import onnxruntime.)
