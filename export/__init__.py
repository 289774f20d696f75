"""From a fitted model to a checked ONNX file."""

import edge  # noqa: F401  (Turns telemetry off before skl2onnx can import onnxruntime.)
