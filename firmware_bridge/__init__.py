"""Hardware in and out."""
