"""No exception ends the daemon, and none passes unseen."""

import asyncio
import os
from contextlib import closing

import pytest

from stationd.control.mount.keep_out import SlewGuard
from stationd.devices import Instant
from stationd.errors import WorkerDied
from stationd.orbits.sources import Settings
from stationd.predictions import watch as prediction_folder
from stationd.predictions.watch import PredictionFolder
from stationd.runtime.clock import SetClock
from stationd.runtime.executor import InlineExecutor, WorkerExecutor
from stationd_sim.faults.file import Fault
from tests.safety.rehearsal import AT_S, at, rehearse, say
from tests.support import DEMO_TLE, LARES_HIGH, run_virtual


def breaking(monkeypatch, name, for_s=2):
    def fail(*_):
        raise ZeroDivisionError("a bug")

    async def script(_station, _world):
        await asyncio.sleep(AT_S)
        with monkeypatch.context() as patch:
            patch.setattr(name, property(fail) if name.endswith(".health") else fail)
            await asyncio.sleep(for_s)

    return script


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("stationd_drivers.mounts.sitech.SitechMount.follow", "mount"),
        ("stationd_drivers.timers.stream.StreamTimer.take", "timer"),
        ("stationd_drivers.timers.stream.StreamTimer.health", "timer"),
        ("stationd_drivers.laser.watchdog.WatchdogPermit.renew", "permit"),
        ("stationd.control.mount.drive.MountDrive.follow", "task/control"),
        ("stationd.control.mount.drive.MountDrive.report", "task/control"),
        ("stationd.control.features.laser.satellite.LiveRanging.process", "task/visit"),
        ("stationd.control.visit.sequence.Sequence._reason_to_leave", "task/visit"),
        ("stationd.ranging.detector.Detector.window", "task/visit"),
    ],
    ids=lambda each: each.rpartition(".")[2],
)
def test_s7_an_exception_in_a_pass_inhibits_the_laser_and_passes(
    tmp_path, monkeypatch, name, source
):
    seen = rehearse(
        tmp_path,
        66 if source == "task/visit" else 40,
        script=breaking(monkeypatch, name),
        crashes=True,
    )
    assert not seen.audit.offences
    assert "ZeroDivisionError: a bug" in seen.heard.of("alarm", source=source)[0]["message"]
    assert not seen.shots(AT_S + 1.5, AT_S + 3)
    assert seen.alarms(source)[-1] is False
    assert seen.shots(AT_S + 4)
    assert seen.heard.of("pass")[0]["returns"]
    assert source != "task/control" or seen.moved_deg(AT_S + 2, AT_S + 8) < 0.01
    assert source != "task/visit" or "fault" in seen.heard.states()


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("stationd.predictions.watch._scan", "task/predictions"),
        ("stationd.control.safety.aircraft.Airspace.seen", "task/status"),
    ],
)
def test_s8_a_task_that_crashes_is_an_alarm_and_is_restarted(tmp_path, monkeypatch, name, source):
    seen = rehearse(tmp_path, 36, script=breaking(monkeypatch, name, 6), crashes=True)
    assert seen.alarms(source) == [True, False]
    assert seen.shots(AT_S, AT_S + 6) > 100


def test_an_exception_in_a_callback_is_an_alarm(tmp_path):
    script = at(1, lambda *_: asyncio.get_running_loop().call_soon(divmod, 1, 0))
    assert rehearse(tmp_path, 2, script=script, crashes=True).alarms("task/callback")[0]


def test_a_worker_that_dies_costs_a_job_only_if_the_job_kills_it():
    async def main():
        with pytest.raises(WorkerDied):
            await executor.compute(os._exit, 1)
        assert await executor.compute(abs, -1) == 1

    with closing(WorkerExecutor(int)) as executor:
        asyncio.run(main())
    assert executor.deaths == 2


def test_s8_a_good_file_is_read_again_after_its_worker_died():
    class Dying(InlineExecutor):
        async def compute(self, job, *arguments):
            self.deaths += 1
            if self.deaths == 1:
                raise WorkerDied("it died")
            return job(*arguments)

    async def main():
        clock = SetClock(Instant.parse(LARES_HIGH), asyncio.get_running_loop().time, 0)
        folder = PredictionFolder([DEMO_TLE], Settings(), clock, Dying())
        assert not await folder.refresh()
        assert folder.rejected
        await asyncio.sleep(7 * prediction_folder.SCAN_S)
        assert await folder.refresh()
        assert not folder.rejected

    run_virtual(main)


def test_s18_a_slew_is_planned_off_the_tick_and_the_mount_waits_for_it(tmp_path, monkeypatch):
    """The Sun is in the way to the park position, and the worker is slow."""
    from stationd.control.mount import keep_out as slew_guard

    async def slowly(_executor, job, *arguments):
        await asyncio.sleep(4 if job is slew_guard._plan else 0)
        return job(*arguments)

    def next_stop(*arguments):
        ticking.append(True)
        try:
            return real_next_stop(*arguments)
        finally:
            ticking.clear()

    def plan_slew(*arguments):
        planned_in_a_tick.append(bool(ticking))
        return real_plan_slew(*arguments)

    ticking, planned_in_a_tick = [], []
    real_next_stop, real_plan_slew = SlewGuard.next_stop, slew_guard.plan_slew
    monkeypatch.setattr(InlineExecutor, "compute", slowly)
    monkeypatch.setattr(SlewGuard, "next_stop", next_stop)
    monkeypatch.setattr(slew_guard, "plan_slew", plan_slew)
    edits = [("[pointing]", "[pointing]\npark_az_deg = -120\npark_el_deg = 5")]
    script = at(AT_S, lambda station, _: say(station, "park"))
    seen = rehearse(tmp_path, 75, Fault("cloud", 0, 1), script=script, edits=edits)
    assert planned_in_a_tick == [False]
    assert seen.moved_deg(AT_S + 1.5, AT_S + 4) < 0.1
    assert seen.at(75)[2:4] == pytest.approx([-120, 5], abs=0.05)
