"""Samples in: the drivers, the watchdog over them, and an emulated board."""
