"""A live run as people meet it: settings, display, keys and signals."""
