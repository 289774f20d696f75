"""Every command in the manual is run. Those in `console` blocks need a Pi, a headset or a network, and are parsed."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import typer

from pilotload.cli import app
from pilotload.simulation import simulated_flight, simulated_log
from tests.support import SIX, wait_for, write_edf, write_log, write_study

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?```(\w*)\n(.*?)```", re.DOTALL)


def commands(text):
    return [
        shlex.split(line, comments=True)
        for line in text.replace("\\\n", " ").splitlines()
        if line.startswith("pilotload ")
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_page_works_from_top_to_bottom(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    if page.name != "first-flight.md":  # It starts from nothing. The others assume a study, a flight and its log.
        write_study(tmp_path)
        write_edf(tmp_path / "flight.edf", simulated_flight(SIX).data)
        write_log(tmp_path / "g1000.csv", simulated_log())
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}}
    with ExitStack() as background:
        for name, kind, body in BLOCK.findall(text):
            if name:
                (tmp_path / name).write_text(body, encoding="utf-8")
            elif kind == "python":
                subprocess.run([sys.executable, "-c", body], check=True, **options)
            for command in commands(body):
                typer.main.get_command(app).commands[command[1]].make_context(command[1], command[2:])
                if kind == "sh" and command[1] == "emulate":
                    background.callback(background.enter_context(subprocess.Popen(command, **options)).terminate)
                    wait_for((tmp_path / command[command.index("--link") + 1]).exists)
                elif kind == "sh":
                    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
                    assert done.returncode == 0, (command, done.stderr)
