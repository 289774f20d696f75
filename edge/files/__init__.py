"""Text, tables and times as people write them, and files that are written whole."""
