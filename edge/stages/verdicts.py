"""What can be said of one electrode over one hop."""

GOOD, GAP, NONFINITE, RAILED, FLAT, MAINS, MOVEMENT, MUSCLE = range(8)
WORDS = ("good", "gap", "nonfinite", "railed", "flat", "mains", "movement", "muscle")
