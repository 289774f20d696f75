#!/bin/sh
# Installs this bundle with no network: sudo sh install.sh
# It can be run again, to upgrade or repair. It never reads, moves or deletes a recording.
# With DESTDIR set it only lays the files out below that folder, and leaves the system alone.
set -eu
python=${PYTHON:-python3}
fail() { echo "$*" >&2; exit 2; }
case ${DESTDIR:-/} in /*) ;; *) export DESTDIR="$PWD/$DESTDIR" ;; esac
cd "$(dirname "$0")"

"$python" -S -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "The installer needs Python 3.11 or later. Use 64-bit Pi OS 12 or 13."
grep '  installer/' SHA256SUMS | sha256sum --quiet --check || fail "The bundle is damaged. Copy it again."
exec "$python" -B -E -S -m installer
