"""Garmin G1000, G3X and G5 logs, and the phases of flight that they show."""
