"""The aircraft's state, live."""
