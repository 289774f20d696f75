#!/bin/sh
# Installs this bundle with no network: sudo ./install.sh
# It can be run again, to upgrade or repair. It never reads, moves or deletes a recording.
# With DESTDIR set it only lays the files out below that folder, and leaves the system alone.
set -eu
cd "$(dirname "$0")"
root=${DESTDIR:-}
venv=$root/opt/pilotload
settings=$root/etc/pilotload
cache=$root/var/cache/pilotload
python=${PYTHON:-python3}
fail() { echo "$*" >&2; exit 2; }

[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "The installer needs root. Run: sudo $0"
sha256sum --quiet --check SHA256SUMS || fail "The bundle is damaged. Copy it again."
tag=$("$python" -c 'import platform, sys; print("cp%d%d*%s" % (*sys.version_info[:2], platform.machine() if sys.maxsize > 2**32 else "32-bit"))')
ls wheels/numba-*$tag* >/dev/null 2>&1 ||
    fail "The bundle has no wheels for this system ($tag). It needs 64-bit Pi OS, and 'deploy --python' with its version."

if [ -z "$root" ]; then
    id pilotload >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/pilotload --shell /usr/sbin/nologin pilotload
    for group in dialout video bluetooth; do
        ! getent group $group >/dev/null || usermod --append --groups $group pilotload
    done
    systemctl stop pilotload.service 2>/dev/null || true
fi

# The environment is kept, and with it a BrainFlow that was built from source.
"$python" -m venv --without-pip "$venv"
pip_wheel=$(ls wheels/pip-*.whl | tail -n 1)
pip() { PYTHONPATH=$pip_wheel "$venv/bin/python" -m pip --isolated --quiet install --no-index --find-links wheels "$@"; }
pip --force-reinstall --no-deps wheels/pilotload-*.whl
pip --requirement requirements.txt

mkdir -p "$settings" "$cache" "$root/var/lib/pilotload/flights" "$root/usr/local/bin" "$root/etc/systemd/system" "$root/etc/udev/rules.d"
for file in pilotload.toml model.onnx maneuvers.txt calibration.json; do
    [ ! -f $file ] || cmp -s $file "$settings/$file" || install --backup=numbered --mode=644 $file "$settings/"
done
install --mode=644 pilotload.service "$root/etc/systemd/system/"
install --mode=644 99-pilotload.rules "$root/etc/udev/rules.d/"
ln -sf "$venv/bin/pilotload" "$root/usr/local/bin/pilotload"

echo "Compiling the signal path. On a Zero 2 W this takes minutes."
as_service=""
if [ -z "$root" ]; then
    chown pilotload: "$cache" /var/lib/pilotload /var/lib/pilotload/flights
    chgrp pilotload "$settings/pilotload.toml"
    chmod 640 "$settings/pilotload.toml"  # It holds the page's token.
    as_service="runuser -u pilotload --"
fi
(cd / && $as_service env NUMBA_CACHE_DIR="$cache" "$venv/bin/python" -m pilotload doctor --software --config "$settings/pilotload.toml")

if [ -z "$root" ]; then
    udevadm control --reload
    udevadm trigger --action=add --subsystem-match=usb-serial --subsystem-match=tty
    systemctl daemon-reload
    systemctl enable --now pilotload.service
    sync
fi
echo "Installed. Flights go to /var/lib/pilotload/flights. Watch it with: journalctl -fu pilotload"
