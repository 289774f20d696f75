"""A circuit in JSBSim's Cessna 172P, flown by a few proportional loops, with the true time of each phase."""

import jsbsim
import numpy as np

FEET = 0.3048
# The heading of each leg in the air.
LEGS = {"upwind": 0, "downwind": 180, "final": 360}


def fly(folder):
    """Rows, two a second, of (t, longitude, latitude, metres, track, m/s, heading, pitch, roll); and the truth."""
    jsbsim.FGJSBBase().debug_lvl = 0
    plane = jsbsim.FGFDMExec(None)
    plane.set_output_path(str(folder))
    plane.disable_input()
    plane.disable_output()
    plane.load_model("c172p")
    for name, value in {"lat-geod-deg": 47, "long-gc-deg": 8, "terrain-elevation-ft": 1000, "h-agl-ft": 4.4}.items():
        plane[f"ic/{name}"] = value
    plane.run_ic()
    plane["fcs/mixture-cmd-norm"], plane["propulsion/magneto_cmd"], plane["propulsion/starter_cmd"] = 1, 3, 1
    plane["propulsion/set-running"] = -1
    rows, truth, leg, trim, step = [], {}, "parked", 0.0, 0

    def enter(name):
        truth[name] = plane.get_sim_time()
        return name

    while (t := plane.get_sim_time()) < min(900, truth.get("stopped", 900) + 20):
        height, knots = plane["position/h-agl-ft"] - 4.4, plane["velocities/vc-kts"]
        heading, roll = plane["attitude/psi-deg"], plane["attitude/phi-deg"]
        speed = plane["velocities/vg-fps"] * FEET
        if leg == "parked" and t > 30:
            leg = enter("roll")
        elif leg == "roll" and knots > 55:
            leg = enter("upwind")
        elif leg == "upwind" and height > 650:
            leg = enter("downwind")
        elif leg == "downwind" and t > truth[leg] + 170:
            leg = enter("final")
        elif leg == "final" and plane["gear/wow"]:
            leg = enter("touchdown")
        elif leg == "touchdown" and speed < 1:
            leg = enter("stopped")

        off = (LEGS.get(leg, 0) - heading + 90) % 360 - 90
        bank = np.clip(off, -22, 22) if leg in LEGS and height > 30 else 0
        plane["fcs/aileron-cmd-norm"] = np.clip(0.04 * (bank - roll) - 0.5 * plane["velocities/p-rad_sec"], -1, 1)
        plane["fcs/rudder-cmd-norm"] = 0 if leg in LEGS else np.clip(-0.1 * off, -1, 1)
        climb = {"upwind": 10, "downwind": np.clip((800 - height) / 8, -8, 8), "final": -np.clip(height / 6, 2, 8)}
        if leg in LEGS:
            error = climb[leg] - plane["velocities/h-dot-fps"]
            trim += 0.01 * error * plane.get_delta_t()
            plane["fcs/elevator-cmd-norm"] = np.clip(-trim - 0.03 * error + 3 * plane["velocities/q-rad_sec"], -1, 1)
        else:
            plane["fcs/elevator-cmd-norm"] = 0
        wanted = {"roll": 200, "upwind": 200, "downwind": 90, "final": 68 if height > 15 else 0}.get(leg, 0)
        plane["fcs/throttle-cmd-norm"] = np.clip(0.5 + 0.08 * (wanted - knots), 0, 1) if wanted else 0
        plane["fcs/left-brake-cmd-norm"] = plane["fcs/right-brake-cmd-norm"] = 0 if leg in ("roll", *LEGS) else 0.5
        if step % 60 == 0:
            place = plane["position/long-gc-deg"], plane["position/lat-geod-deg"], plane["position/h-sl-ft"] * FEET
            track = np.degrees(plane["flight-path/psi-gt-rad"])
            rows.append((t, *place, track, speed, heading, plane["attitude/theta-deg"], roll))
        plane.run()
        step += 1
    return rows, truth
