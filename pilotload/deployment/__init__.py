"""The offline bundle for a Raspberry Pi."""
