"""The Pi's own Wi-Fi, as a NetworkManager keyfile. See nm-settings-keyfile(5) and nm-settings-nmcli(5)."""

import re
from pathlib import Path
from typing import NamedTuple

from . import disk

ADDRESS = "10.42.0.1"
CONNECTION = "pilotload-hotspot"
KEYFILE = f"etc/NetworkManager/system-connections/{CONNECTION}.nmconnection"
# The Pi's radio fails as an access point with protected management frames, which pmf=1 turns off.
# Channel 6 is allowed in every country, and the Zero 2 W has no other band.
_TEMPLATE = """\
[connection]
id={connection}
uuid=6f0c5a52-8d0e-4b6b-9c57-3e1f7a2d94b1
type=wifi
autoconnect=true
autoconnect-priority=100
autoconnect-retries=0

[wifi]
mode=ap
ssid={ssid}
band=bg
channel=6
powersave=2

[wifi-security]
key-mgmt=wpa-psk
proto=rsn;
pairwise=ccmp;
group=ccmp;
pmf=1
psk={psk}

[ipv4]
method=shared
address1={address}/24

[ipv6]
method=disabled
"""


class Hotspot(NamedTuple):
    name: str
    password: str
    password_given: bool
    country: str | None


def keyfile(hotspot: Hotspot) -> str:
    """The name is written as a list of bytes, the one form in which no character has a meaning."""
    ssid = "".join(f"{byte};" for byte in hotspot.name.encode())
    psk = hotspot.password.replace("\\", "\\\\").replace(" ", "\\s")
    return _TEMPLATE.format(connection=CONNECTION, ssid=ssid, psk=psk, address=ADDRESS)


def write(hotspot: Hotspot, root: Path) -> Hotspot:
    """Returns it with the password that holds: the present one, unless another was given."""
    path = root / KEYFILE
    if not hotspot.password_given and path.is_file():
        found = re.search(r"^psk=(.{8,})$", path.read_text(errors="replace"), re.MULTILINE)
        if found:
            password = re.sub(r"\\([s\\])", lambda escape: escape[1].replace("s", " "), found[1])
            hotspot = hotspot._replace(password=password)
    disk.write(path, keyfile(hotspot).encode(), 0o600)  # NetworkManager ignores a file that others can read.
    return hotspot
