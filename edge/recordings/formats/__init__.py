"""Other programs' recordings, one module for each format."""
