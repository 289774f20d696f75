import sys
from collections import defaultdict
from statistics import fmean

from pilotload.commands import options
from pilotload.commands.printing import print_json, print_table

_SPEED = 70
_NOTICE = "The signal is SIMULATED: it shows the plumbing, and says nothing about accuracy."


def demo(as_json: options.Json = False) -> None:
    """Run a starter model over a simulated flight. Needs no hardware and no data."""
    from edge import timing
    from edge.estimate import Estimate
    from edge.monitor import Monitor
    from edge.recordings.player import Player
    from edge.session import Message, Session
    from pilotload.live.display import Gauge, bar
    from pilotload.simulation import simulated_flight
    from pilotload.starters import load_model

    print(f"{_NOTICE}\nThe first run compiles the signal path, which takes a few seconds.\n", file=sys.stderr)
    model = load_model("six")
    flight = simulated_flight(model.spec.signal.channels)
    watched = sys.stdout.isatty() and not as_json
    timing.calibrated(model)
    source = Player(flight, "The simulated flight", _SPEED if watched else None)
    session = Session(source, Monitor(model, flight.rate, flight.channels))
    indices = defaultdict(list)

    def tally(message: Message) -> None:
        if isinstance(message, Estimate) and message.index is not None:
            indices[max(event for event in flight.events if event.t < message.t)].append(message.index)

    session.add_outlet("tally", tally)
    gauge = Gauge(session)
    if watched:
        session.add_outlet("gauge", gauge.send)
    session.run()
    gauge.clear()
    phases = [{"t": phase.t, "phase": phase.label, "index": fmean(values)} for phase, values in indices.items()]
    if as_json:
        print_json({"simulated": True, "model": "six", "phases": phases})
        return
    rows = [(f"{p.t:4.0f} s", p.label, bar(fmean(values)), f"{fmean(values):.2f}") for p, values in indices.items()]
    print_table([("From", "Simulated phase", "Workload index", ""), *rows])
