"""What runs on the device: the model file, the signal path, the monitor and recordings."""

import os

# onnxruntime reads this once, at import, and otherwise sends telemetry.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
