"""How good a recipe is on data that it has not seen."""
