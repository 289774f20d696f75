"""The installer, which runs on the Pi from the bundle. It imports only the standard library and itself."""


class InstallError(Exception):
    """Says the cause and the remedy."""
