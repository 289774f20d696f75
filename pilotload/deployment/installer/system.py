"""What the installer asks of the running system. None of it happens below DESTDIR."""

import grp
import os
import pwd
import shutil
import subprocess
from pathlib import Path

from . import InstallError
from .hotspot import CONNECTION, Hotspot

USER = "pilotload"


def _run(*command: str) -> str | None:
    """Returns what went wrong, if anything did."""
    if not shutil.which(command[0]):
        return f"{command[0]} is not installed"
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    return f"'{' '.join(command)}' failed: {done.stderr.strip()}" if done.returncode else None


def _must(*command: str) -> None:
    if problem := _run(*command):
        raise InstallError(problem)


def check(hotspot: Hotspot | None) -> None:
    if os.geteuid():
        raise InstallError("The installer needs root. Run: sudo sh install.sh")
    if hotspot and not shutil.which("nmcli"):
        raise InstallError("The hotspot needs NetworkManager, as in Pi OS 12. Install it, or deploy without --hotspot.")


def groups_for(board: str) -> list[str]:
    """Serial ports, the Pi's power flags and Bluetooth; a PiEEG sits on the header."""
    on_header = "pieeg" in "".join(filter(str.isalnum, board.lower()))
    return ["dialout", "video", "bluetooth", *(("spi", "gpio") if on_header else ())]


def add_user(board: str) -> None:
    if USER not in {user.pw_name for user in pwd.getpwall()}:
        known = USER in {group.gr_name for group in grp.getgrall()}
        own_group = f"--gid={USER}" if known else "--user-group"
        _must("useradd", "--system", own_group, "--home-dir=/var/lib/pilotload", "--shell=/usr/sbin/nologin", USER)
    wanted = groups_for(board)
    missing = [group.gr_name for group in grp.getgrall() if group.gr_name in wanted and USER not in group.gr_mem]
    if missing:
        _must("usermod", "--append", "--groups", ",".join(missing), USER)


def hand_over(install: Path) -> None:
    """The service reads its settings, and writes only its cache."""
    user = pwd.getpwnam(USER)
    for path in (install / "etc").rglob("*"):
        os.lchown(path, -1, user.pw_gid)
    os.chown(install / "cache", user.pw_uid, user.pw_gid)


def restart() -> str | None:
    """Waits until the service is ready. Returns what went wrong, if anything did."""
    _run("udevadm", "control", "--reload")
    _run("udevadm", "trigger", "--action=add", "--subsystem-match=usb-serial")
    _run("systemctl", "unmask", "--runtime", "--no-reload", "pilotload.service")
    if problem := _run("systemctl", "daemon-reload"):
        return problem
    _run("systemctl", "stop", "pilotload.service")
    Path("/run/pilotload/crashes").unlink(missing_ok=True)
    return _run("systemctl", "start", "pilotload.service")


def start_hotspot(hotspot: Hotspot) -> list[str]:
    """Pi OS keeps the radio blocked until it is told otherwise. Returns what went wrong."""
    problems = []
    if hotspot.country and shutil.which("raspi-config"):
        problems.append(_run("raspi-config", "nonint", "do_wifi_country", hotspot.country))
    elif hotspot.country:
        problems.append(_run("iw", "reg", "set", hotspot.country))
    _run("rfkill", "unblock", "wifi")
    problems.append(_run("nmcli", "radio", "wifi", "on"))
    problems.append(_run("nmcli", "connection", "reload"))
    # A radio that was just unblocked is not ready yet. NetworkManager then brings the hotspot up by itself.
    if problem := _run("nmcli", "--wait", "20", "connection", "up", "id", CONNECTION):
        problems.append(f"It is not up yet, and will be tried again at every boot. {problem}")
    return [problem for problem in problems if problem]
