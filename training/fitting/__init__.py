"""From windows to a fitted model."""
