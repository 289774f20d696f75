"""How long an estimate takes."""
