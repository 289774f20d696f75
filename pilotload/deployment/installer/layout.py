"""Each install is one folder. Every public path leads through the link /opt/pilotload, so one rename changes all."""

import os
from pathlib import Path

from . import disk

UNIT = "etc/systemd/system/pilotload.service"
_PUBLIC = {
    "etc/pilotload": "etc",
    UNIT: "system/pilotload.service",
    "etc/udev/rules.d/99-pilotload.rules": "system/99-pilotload.rules",
    "etc/polkit-1/rules.d/50-pilotload-power.rules": "system/50-pilotload-power.rules",
}


class Layout:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.present = root / "opt/pilotload"
        self.store = root / "opt/pilotload.d"

    def new_folder(self) -> Path:
        numbers = [int(path.name) for path in self.store.iterdir() if path.name.isdecimal()]
        return self.store / str(max(numbers, default=0) + 1)

    def tidy(self) -> None:
        """Removes earlier installs and unfinished ones."""
        for path in self.store.iterdir():
            if path.is_symlink() or path.resolve() != self.present.resolve():
                disk.remove(path)

    def lead_through_present(self) -> None:
        """Turns the public paths into links, while what they hold stays the same."""
        for name, inner in _PUBLIC.items():
            public = self.root / name
            held = public.is_dir() or public.is_file()
            if held and public.resolve() != (self.present / inner).resolve():
                if not self.present.exists():
                    disk.remove(self.present)
                spare = disk.beside(self.present / inner)
                disk.copy(public, spare)
                disk.put(spare, self.present / inner)
                disk.remove(spare)
            self._link(name, self.present / inner)
        self._link("usr/local/bin/pilotload", self.present / "bin/pilotload")
        # 'systemctl disable' removes a unit in /etc that is a link. This one lets 'enable' find it again.
        self._link("usr/local/lib/systemd/system/pilotload.service", self.present / _PUBLIC[UNIT])
        self._link("etc/systemd/system/multi-user.target.wants/pilotload.service", self.root / UNIT)

    def switch(self, install: Path) -> Path | None:
        """Returns where the install that was present now is."""
        earlier = self.present.resolve() if self.present.exists() else None
        spare = self.new_folder()
        spare.symlink_to(os.path.relpath(install, self.present.parent.resolve()))
        disk.put(spare, self.present)
        return spare if disk.is_folder(spare) else earlier

    def link_cache(self) -> None:
        """Last of all, since an install that is a plain folder keeps its kernels here."""
        self._link("var/cache/pilotload", self.present / "cache")

    def _link(self, name: str, target: Path) -> None:
        """Relative below DESTDIR, so that the tree can be moved."""
        path = self.root / name
        relative = os.path.relpath(target, path.parent.resolve())
        disk.link(path, str(target) if self.root == Path("/") else relative)
