"""What can be said of one electrode over one hop."""

GOOD, GAP, NONFINITE, RAILED, FLAT, MAINS, MOVEMENT, MUSCLE, NOISE, SHORTED, EXCLUDED = range(11)
WORDS = ("good", "gap", "nonfinite", "railed", "flat", "mains", "movement", "muscle", "noise", "shorted", "excluded")
