"""With no name, it makes new bundles, installs one and runs every scene. Named scenes reuse the last install."""

import argparse
import contextlib
import shutil
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from edge.errors import InputError
from scripts.boot import flight_scenes, image, upgrade_scenes
from scripts.boot.guest import Failure
from scripts.boot.rig import Rig

BUILD = Path(__file__).parents[2] / "build" / "boot"
SCENES: dict[str, Callable[[Rig], str]] = {
    "install": Rig.install,
    "first-boot": flight_scenes.first_boot,
    "replug": flight_scenes.replug,
    "second-adapter": flight_scenes.second_adapter,
    "kill": flight_scenes.kill,
    "hang": flight_scenes.hang,
    "full-disk": flight_scenes.full_disk,
    "damaged-cache": flight_scenes.damaged_cache,
    "power-cuts": flight_scenes.power_cuts,
    "upgrade": upgrade_scenes.upgrade,
    **{f"cut-{name}": partial(upgrade_scenes.cut, name) for name in upgrade_scenes.MOMENTS},
    "last-install": upgrade_scenes.last_install,
}


def play(name: str, rig: Rig) -> bool:
    began = time.monotonic()
    try:
        measured = SCENES[name](rig)
    except (Failure, InputError) as failure:
        print(f"FAILED {name}: {failure}", flush=True)
        with contextlib.suppress(Failure):
            print(rig.evidence(), flush=True)
        rig.cut_power()  # The next scene starts from a sound machine.
        return False
    print(f"passed {name} ({time.monotonic() - began:.0f} s): {measured}", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.boot", description=__doc__)
    parser.add_argument("scenes", nargs="*", help=", ".join(SCENES))
    names = parser.parse_args().scenes or list(SCENES)
    if unknown := [name for name in names if name not in SCENES]:
        parser.error(f"There is no scene {unknown[0]}. Choose among: {', '.join(SCENES)}.")
    image.check_tools()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    base = image.base_image(BUILD)
    folder = base / "run"
    if "install" in names or not (folder / "installed.qcow2").exists():
        names = ["install", *(name for name in names if name != "install")]
        shutil.rmtree(folder, ignore_errors=True)
    else:
        print("Using the last install. To try a change in pilotload, name the scene 'install' too.", flush=True)
    failed = []
    with contextlib.closing(Rig(base, folder)) as rig:
        for name in names:
            if not play(name, rig):
                failed.append(name)
            if "install" in failed:
                break
    print(f"Failed: {', '.join(failed)}." if failed else f"All {len(names)} scenes passed, on an emulated Cortex-A53.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
