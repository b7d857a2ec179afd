from dataclasses import replace
from math import inf

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from bci_server.control.drive import DriveGate, DriveLimits, Speed, Steering

LIMITS = DriveLimits(Speed(0.5, 0.8), ramp_seconds=1.0)
STEERING = Steering(("forward", "left", "back", "rest"), "rest", True, 0.1, 2.0)
COMMANDS = {"forward": Speed(9.0, 0.0), "back": Speed(-0.2, -9.0)}


class Driving(RuleBasedStateMachine):
    """Keeps its own account of faults, from the documented limits, and holds the gate to it."""

    def __init__(self):
        super().__init__()
        self.gate, self.now, self.intent = DriveGate(LIMITS), 0.0, None
        self.gate.steer_by(STEERING, 0.0)
        self.heard = {"samples": -9.0, "heartbeat": -9.0, "prediction": 0.0, "seen": inf}
        self.sent, self.dropped = {}, ()
        self.faulted, self.last = True, (0.0, Speed())

    def _pass(self, seconds):
        self.now += seconds
        limits = {"samples": 0.25, "heartbeat": 0.5, "seen": 0.5, "prediction": 0.5 if self.intent else 9.0}
        self.faulted |= any(self.now - self.heard[what] > limit + 1e-9 for what, limit in limits.items())

    @rule(intent=st.sampled_from([None, "forward", "forward", "back", "left"]), steps=st.integers(1, 15))
    def all_is_well(self, intent, steps):
        for _ in range(steps):
            self._pass(0.05)
            self.samples(0)
            self.heartbeat(0)
            if self.heard["seen"] < inf:
                self.says_seen(0)
            self.prediction(0, intent, 0)
            self.check()

    @rule(delay=st.floats(0, 0.7))
    def samples(self, delay):
        self._pass(delay)
        self.gate.samples_arrived(self.now, self.now)
        self.heard["samples"] = self.now

    @rule(delay=st.floats(0, 0.7))
    def heartbeat(self, delay):
        self._pass(delay)
        self.gate.heartbeat(self.now)
        self.heard["heartbeat"] = self.now

    @rule(delay=st.floats(0, 0.3), intent=st.sampled_from([None, "forward"]), age=st.floats(0, 1))
    def prediction(self, delay, intent, age):
        self._pass(delay)
        self.gate.predicted(self.now - age, intent, None, self.now)
        self.heard["prediction"], self.intent = self.now - age, intent
        self._pass(0)

    @rule(behind=st.integers(-1, 30))
    def says_seen(self, behind):
        seen = self.gate.seq - behind
        self.gate.heartbeat(self.now, seen)
        self.heard["heartbeat"], self.heard["seen"] = self.now, self.sent.get(seen, -9.0)
        self._pass(0)

    @rule(dropped=st.sampled_from([(), ("Oz",), ("O1", "Oz")]))
    def electrodes(self, dropped):
        self.gate.electrodes_in_use(dropped, "too few" if len(dropped) > 1 else None)
        self.faulted |= dropped != self.dropped
        self.dropped = dropped

    @rule()
    def arm(self):
        self.gate.arm(COMMANDS, self.now)
        self.heard["heartbeat"], self.faulted = self.now, len(self.dropped) > 1
        self._pass(0)

    @rule(fault=st.sampled_from(["stop", "worker", "unusable", "model"]))
    def fault(self, fault):
        self.faulted = True
        if fault == "unusable":
            self.gate.predicted(self.now, None, "channel Oz is flat", self.now)
        elif fault == "model":
            self.gate.steer_by(STEERING, self.now)
        else:
            (self.gate.stop if fault == "stop" else self.gate.fault)(fault)

    @invariant()
    def check(self):
        state = self.gate.state(self.now)
        self.sent[self.gate.number_message(self.now)] = self.now
        if self.faulted:
            assert not state.armed
            assert state.reason
        if not state.armed or self.intent not in COMMANDS:
            assert state.speed == Speed()
        assert abs(state.speed.linear) <= 0.5
        assert abs(state.speed.angular) <= 0.8
        assert abs(state.speed.linear) <= abs(self.last[1].linear) + 0.5 * (self.now - self.last[0]) + 1e-9
        self.last = (self.now, state.speed)


TestNoMovementAfterAFaultWithoutANewArm = Driving.TestCase
TestNoMovementAfterAFaultWithoutANewArm.settings = settings(max_examples=150, stateful_step_count=40)


def speeds(gate, intents, start=0.0):
    for step, intent in enumerate(intents):
        now = start + 0.05 * step
        gate.samples_arrived(now, now)
        gate.heartbeat(now)
        gate.predicted(now, intent, None, now)
        yield gate.state(now).speed.linear


def armed(steering=STEERING, commands=COMMANDS):
    gate = DriveGate(LIMITS)
    gate.steer_by(steering, 0.0)
    gate.samples_arrived(0.0, 0.0)
    gate.arm(commands, 0.0)
    return gate


def test_starting_is_ramped_up_to_the_cap_and_stopping_is_not():
    found = list(speeds(armed(), ["forward"] * 30 + ["back", None]))
    assert found[10] == pytest.approx(0.25)
    assert found[29:] == [0.5, pytest.approx(-0.025), 0]


@pytest.mark.parametrize(
    ("steering", "commands", "why"),
    [
        (None, COMMANDS, "continuous"),
        (Steering(STEERING.labels, None, False, 0.1, 1), COMMANDS, "continuous"),
        (Steering(STEERING.labels, None, True, 2.0, 1), COMMANDS, "too slow"),
        (STEERING, {"froward": Speed(0.1)}, "no label froward"),
        (STEERING, {"rest": Speed(0.1)}, "idle"),
        (STEERING, {"left": Speed(float("nan"))}, "finite"),
        (STEERING, {}, "no commands"),
    ],
)
def test_a_refused_arm_says_why(steering, commands, why):
    state = armed(steering, commands).state(0.0)
    assert not state.armed
    assert why in state.reason


def test_a_model_with_no_idle_class_drives_with_a_warning():
    state = armed(Steering(STEERING.labels, None, True, 0.1, 1)).state(0.0)
    assert state.armed
    assert "no idle class" in state.warning


def test_no_warning_displaces_another_nor_does_the_notice():
    gate = armed(Steering(STEERING.labels, None, True, 0.1, 1))
    gate.electrodes_in_use(("Oz",), None)
    assert "without Oz" in gate.state(0.0).reason
    gate.arm(COMMANDS, 0.0)
    state = gate.state(0.0)
    assert state.armed
    assert "no idle class" in state.warning and "without Oz" in state.warning
    assert "seen" in state.notice
    gate.heartbeat(0.0, gate.number_message(0.0))
    assert gate.state(0.0) == replace(state, notice=None)
    gate.electrodes_in_use((), None)
    assert "taken back Oz" in gate.state(0.0).reason


def test_a_controller_that_is_behind_cannot_arm_until_it_has_caught_up():
    gate = armed()
    gate.heartbeat(0.0, old := gate.number_message(0.0))
    assert list(speeds(gate, ["forward"] * 11))[-2:] == [pytest.approx(0.225), 0]
    gate.heartbeat(0.5, old)
    gate.arm(COMMANDS, 0.5)
    assert "cannot arm: the controller is behind" in gate.state(0.5).reason
    gate.heartbeat(0.5, theirs := gate.number_message(0.5))
    gate.arm(COMMANDS, 0.5)
    assert gate.armed
    gate.new_controller()
    gate.arm(COMMANDS, 0.5)
    gate.heartbeat(0.5, theirs)
    assert "no such message" in gate.state(0.5).reason


def test_an_artefact_stops_the_movement_and_leaves_it_armed():
    gate = armed()
    assert list(speeds(gate, ["forward"] * 3))[-1] > 0
    gate.predicted(0.1, "forward", None, 0.1, artefact="muscle")
    state = gate.state(0.15)
    assert (state.armed, state.speed, state.artefact) == (True, Speed(), "muscle")
    assert list(speeds(gate, ["forward"] * 2, start=0.2))[-1] > 0
