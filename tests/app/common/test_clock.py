import logging

import pytest

from app.common.clock import PATIENCE_SECONDS, PruningClock, SteadyClock

START, HOUR, DAY = 1_799_064_000.0, 3600, 86_400


class Machine:
    def __init__(self):
        self.uptime = self.error = 0.0
        self.clock = SteadyClock(lambda: START + self.uptime + self.error, lambda: self.uptime)

    def run(self, seconds):
        """Return the errors that the steady clock had in those seconds."""
        errors = set()
        for _ in range(int(seconds)):
            self.uptime += 1
            self.clock.check()
            errors.add(self.clock.now() - START - self.uptime)
        return errors


@pytest.mark.parametrize(
    ("step", "seconds", "logged"),
    [
        (HOUR, 3, "3,600.0 seconds forward"),
        (40 * DAY, 60, "3,456,000.0 seconds forward"),
        (-HOUR, PATIENCE_SECONDS - 1, "3,600.0 seconds back"),
    ],
)
def test_a_step_that_is_undone_changes_nothing_and_is_logged(caplog, step, seconds, logged):
    caplog.set_level(logging.INFO)
    machine = Machine()
    for _ in range(2):
        machine.error = step
        assert machine.run(seconds) == {0}
        machine.error = 0
        assert machine.run(2) == {0}
    assert [logged in line for line in caplog.messages] == [True, False] * 2
    assert caplog.messages[-1] == "the system clock is back in step"


@pytest.mark.parametrize("step", [-HOUR, 2])
def test_a_step_that_lasts_is_followed(caplog, step):
    machine = Machine()
    machine.error = step
    assert machine.run(PATIENCE_SECONDS) == {0}
    assert machine.run(2 * PATIENCE_SECONDS) == {step}
    assert [line.split()[0] for line in caplog.messages] == ["the", "following"]


def test_small_corrections_are_followed_in_silence(caplog):
    machine = Machine()
    for _ in range(10):
        machine.error += 0.5
        assert machine.run(1) == {machine.error}
    assert not caplog.messages


def test_the_pruning_clock_catches_up_gradually_and_goes_back_at_once():
    machine = Machine()
    clock = PruningClock(START, lambda: machine.uptime)
    machine.uptime = 60
    assert clock.advance(START + DAY + 60) == START + 120
    machine.uptime = DAY
    assert clock.advance(START + 2 * DAY) == START + 2 * DAY
    assert clock.advance(START) == START
