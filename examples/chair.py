"""A chair's controller: it applies the gate's speeds, and stops whenever they stop coming.

    python examples/chair.py http://127.0.0.1:8000 HEADSET_ID

The headset must run a drive-ssvep or drive-imagery model in continuous mode. Put your motor driver in `set_speed`.
A real chair also needs this same time-out in its firmware, for when this program or its computer dies.
"""

import sys

from bci_server.client import Client

COMMANDS = {"forward": {"linear": 0.3}, "left": {"angular": 0.5}, "right": {"angular": -0.5}}


def set_speed(linear: float, angular: float) -> None:
    print(f"motors {linear:+.2f} m/s {angular:+.2f} rad/s", flush=True)


url, headset = sys.argv[1:]
try:
    with Client(url) as client, client.headset(headset).drive(COMMANDS) as drive:
        warning = None
        for state in drive:
            # The client gives only the newest message, drops one whose time has run out, and tells the gate which one
            # we have seen. When no valid one comes, it gives a disarmed state of its own.
            set_speed(state.linear, state.angular)
            if state.warning and state.warning != warning:
                print(f"warning: {state.warning}")
            warning = state.warning
            if not state.armed:
                print(f"stopped: {state.reason}")
                break  # arming again is a person's decision
finally:
    set_speed(0.0, 0.0)
