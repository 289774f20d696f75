"""Garmin G1000 and G3X logs, and the phases of flight that they show."""
