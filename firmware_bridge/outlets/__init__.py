"""Estimates out: to firmware, the network and systemd."""
