import asyncio

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd_sim.laser.watchdog import Watchdog
from stationd_sim.mounts.axis import Axis
from stationd_sim.mounts.sitech import Sitech
from stationd_sim.scenario import AxisSpec
from stationd_sim.timers.npet import Npet
from stationd_sim.timers.ticc import Ticc
from tests.support import run_virtual


def listening(instrument):
    said = []
    instrument.send = said.append
    return instrument, said


@given(
    st.lists(
        st.tuples(st.floats(-20, 20), st.floats(0.5, 9), st.integers(1, 40)), min_size=1, max_size=5
    )
)
def test_an_axis_keeps_its_limits_and_arrives(moves):
    axis, path = Axis(AxisSpec(0, 4, 2)), [0, 0]
    for axis.goal_deg, axis.speed_deg_s, steps in moves:
        for _ in range(steps):
            axis.advance(0.1)
            path.append(axis.motor_deg)
    assert np.abs(np.diff(path)).max() <= 4 * 0.1 + 1e-6
    assert np.abs(np.diff(path, 2)).max() <= 2 * 0.01 + 1e-6
    axis.advance(200)
    assert (axis.motor_deg, axis.rate_deg_s) == pytest.approx((axis.goal_deg, 0), abs=1e-6)


def test_sitech_text_commands_and_checksum_mode():
    async def main():
        spec = AxisSpec(0, 4, 2)
        sim, said = listening(Sitech(asyncio.get_running_loop().time, spec, spec))
        for command in b"Y1000S33557\r", b"YS\r", b"Y\r", b"YXY1\r", b"XXS\r\0", b"XXS\r\xef":
            sim.receive(command)
            await asyncio.sleep(2)
        assert said[:2] == [b"s33557\r\n", b"Y1000\r\n"]
        assert [len(each) for each in said[2:]] == [41]

    run_virtual(main)


def test_npet_bytes(monkeypatch):
    monkeypatch.setattr("stationd_sim.timers.npet._JITTER_PS", 0)
    clock = [0]
    sim, said = listening(Npet(lambda: clock[0], np.random.default_rng(0)))
    sim.origin_ps = 43199_123456785_000
    sim.receive(b"c\nx\ne1\r\n")
    sim.pulses(1, np.array([10**12]))
    clock[0] = 2
    sim.receive(b"a0\nh9999\n?\nc\n")
    assert said == [
        b"c0\r\n",
        b"Bad Command!\r\n",
        b"4023 348987726 32768\r\n",
        b"a0\r\n",
        b"c1\r\n",
    ]


def test_the_ticc_holds_an_event_prints_a_before_b_and_drops_fast_ones():
    sim, said = listening(Ticc(float, np.random.default_rng(0)))
    sim.events([(10**12, "B")])
    assert not said
    sim.events([(2 * 10**12, "A"), (2 * 10**12 + 10**9, "A"), (3 * 10**12, "B")])
    (first, a), (second, b) = (line.split() for line in said[0].splitlines())
    assert (a, b, float(first) - float(second)) == (b"chA", b"chB", pytest.approx(1, abs=1e-9))


def test_echoes_that_waited_in_a_buffer_do_not_open_the_shutter():
    clock = [0.0]
    sim, said = listening(Watchdog(lambda: clock[0]))
    sim.challenge()
    sim.challenge()
    assert said[0] == b"$W,0001,0*66\r\n"
    sim.receive(b"$P,0001*7D\r\n")
    assert not sim.is_open
    clock[0] = 0.05
    sim.receive(b"$P,0002*7E\r\n")
    assert sim.was_open(np.array([0.04, 0.06, 0.29, 0.31])).tolist() == [False, True, True, False]
