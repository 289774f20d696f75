import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pilotload.commands import options
from pilotload.commands.printing import print_json, print_table

_SPEED = 70
_NOTICE = "The signal is SIMULATED: it shows the plumbing, and says nothing about accuracy."


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The debrief page to write.")] = Path("pilotload-demo.html"),
    as_json: options.Json = False,
) -> None:
    """Run a starter model over a simulated flight, and write its debrief. Needs no hardware and no data."""
    print(f"{_NOTICE}\nThe first run compiles the signal path, which takes a few seconds.\n", file=sys.stderr)
    from pilotload.live.display import bar
    from pilotload.reports.debrief import write_debrief
    from pilotload.simulation import simulated_log
    from pilotload.trials.labels.flight import Alignment, Flight

    flown = _fly(watched=sys.stdout.isatty() and not as_json)
    result = write_debrief(Flight(flown, simulated_log(), alignment=Alignment(offset=0)), "a simulated flight", output)
    if as_json:
        print_json({"simulated": True} | result)
        return
    rows = [
        (f"{row['start']:4.0f} s", row["maneuver"], bar(row["mean_index"]), f"{row['mean_index']:.2f}")
        for row in result["maneuvers"]
        if row["level"]
    ]
    print_table([("From", "Simulated phase", "Workload index", ""), *rows])
    print(f"\nOpen {output} for the debrief.")


def _fly(*, watched: bool) -> Any:
    from edge import timing
    from pilotload.live.display import Gauge
    from pilotload.simulation import simulated_flight
    from pilotload.starters import load_model
    from pilotload.trials.replay import Replay

    model = load_model("six")
    timing.calibrated(model)
    replay = Replay(simulated_flight(model.spec.signal.channels), model, speed=_SPEED if watched else None)
    gauge = Gauge(replay.session)
    if watched:
        replay.session.add_outlet("gauge", gauge.send)
    flown = replay.run()
    gauge.clear()
    return flown
