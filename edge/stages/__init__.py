"""The causal, stateful steps of the signal path. Each handles one hop of (time, electrode) samples."""
