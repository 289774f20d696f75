"""Chromium, kept off the network, for the tests and benchmarks of the live page."""

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
