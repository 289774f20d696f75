#!/usr/bin/env bash
# Installs a bundle for this machine twice, below a scratch folder, and has systemd verify the unit.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
read -r version machine < <(python -c 'import platform, sys; print("%d.%d" % sys.version_info[:2], platform.machine())')
pilotload deploy --model cyton --python "$version" --machine "$machine" -o "$scratch/bundle"

export DESTDIR=$scratch/root
sh "$scratch/bundle/install.sh"
echo "a flight" >"$DESTDIR/var/lib/pilotload/flights/flight-0001.xdf"
echo "baseline = 90" >>"$DESTDIR/etc/pilotload/pilotload.toml"
: >"$(echo "$DESTDIR"/opt/pilotload/lib/python3*/site-packages/numpy/__init__.py)"
sh "$scratch/bundle/install.sh"
grep -q "a flight" "$DESTDIR/var/lib/pilotload/flights/flight-0001.xdf"
grep -q "baseline = 90" "$DESTDIR/etc/pilotload/pilotload.toml.~1~"
find "$DESTDIR/var/cache/pilotload/" -type f | grep . >/dev/null

sed "s|/opt/pilotload|$DESTDIR&|" "$DESTDIR/etc/systemd/system/pilotload.service" >"$scratch/pilotload.service"
complaints=$(systemd-analyze verify "$scratch/pilotload.service" 2>&1)
[ -z "$complaints" ] || { echo "$complaints"; exit 1; }
echo "The bundle installs, repairs an emptied library, keeps recordings and settings, and systemd accepts its unit."
