"""A run: its samples, threads, alerts and traces."""
