import os
import signal
import sys
from pathlib import Path

from . import InstallError
from .stages import install

if __name__ == "__main__":
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # A dropped SSH link is no reason to stop half way.
    os.umask(0o022)
    try:
        install(Path.cwd(), Path(os.environ.get("DESTDIR") or "/").resolve())
    except InstallError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"The install stopped: {error}. Put that right, and run it again.", file=sys.stderr)
        sys.exit(2)
