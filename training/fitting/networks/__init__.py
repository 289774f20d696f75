"""Neural networks on the waveform. They need PyTorch to train, and only onnxruntime to fly."""
