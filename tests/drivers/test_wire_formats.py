"""The codecs against captures, makers' examples and controllers' known quirks."""

import asyncio
from functools import reduce
from operator import xor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stationd.devices import Altitude, Angles, DeviceSetup, GateWindow, Instant, Status
from stationd.earth.site import Site
from stationd.runtime.clock import SetClock
from stationd_drivers import aircraft
from stationd_drivers.environment import gnss, weather
from stationd_drivers.laser import dg645, quanta_ray
from stationd_drivers.mounts import easycomm, gs232, nexstar, rot2prog
from stationd_drivers.timers import keysight, sr620
from stationd_drivers.timers.ticc import TiccCounter
from stationd_drivers.wire import hamlib, http
from stationd_drivers.wire.nmea import Sentences
from stationd_sim.wire import Instrument, memory_wire
from tests.drivers.bench import START, now_s
from tests.support import GRAZ, run_virtual, shared


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def sentence(body):
    return b"$%s*%02X\r\n" % (body, reduce(xor, body))


class Puppet(Instrument):
    """Answers by a table, a byte at a time."""

    def __init__(self, answers=()):
        super().__init__(now_s)
        self.answers, self.heard = dict(answers), []

    def receive(self, data):
        self.heard.append(data)
        for byte in pieces(self.answers.get(data[:1], b""), 1):
            self.reply(byte)


def with_puppet(kind, puppet, script, start=START):
    async def main():
        clock = SetClock(start, now_s, 0)
        driver = kind(DeviceSetup("it", clock, "COM", None, {}, memory_wire(puppet), None, None))
        task = asyncio.create_task(driver.run())
        await asyncio.sleep(0)
        result = await script(driver)
        assert not task.done()
        task.cancel()
        return result

    return run_virtual(main)


@pytest.mark.parametrize("after_move", [b"", b"\r", b"\r\n"])
@pytest.mark.parametrize(
    "reply",
    [
        b"+0123+0045\r\n",
        b"AZ=123  EL=045\r\n",
        b"AZ=123EL=045\r",
        b"AZ=0123EL=045\r",
        b"\r\n\r\nAZ=123 EL=045\r\n\r\n",
        b"AZ=123  EL=045",
    ],
)
def test_every_gs232_dialect_means_the_same_and_each_command_has_one_return(reply, after_move):
    async def script(driver):
        await asyncio.sleep(2)
        driver.move_to(Angles(123.2, 44.9))
        await asyncio.sleep(2)
        return driver.position.value, driver.health.status

    puppet = Puppet({b"C": reply, b"W": after_move})
    assert with_puppet(gs232.Gs232, puppet, script) == ((123, 45), Status.OK)
    assert set(puppet.heard) == {b"C2\r", b"W123 045\r"}


def test_a_gs232_azimuth_alone_has_no_elevation_and_a_question_mark_is_a_refusal():
    assert gs232.find_reply(b"AZ=123\r")[:2] == (123, None)
    assert gs232.find_reply(b"?>\r")[:2] == gs232.find_reply(b"? >\r\n")[:2] == (None, None)
    assert gs232.find_reply(b"AZ=123  EL=04") is gs232.find_reply(b"\r\n\r") is None

    async def script(driver):
        for _ in range(150):
            driver.move_to(Angles(440, 45))
            await asyncio.sleep(0.1)
        return driver.health

    health = with_puppet(gs232.Gs232, Puppet({b"C": b"+0123+0045\r\n", b"W": b"?>\r"}), script)
    assert (health.status, "refuses to move" in health.detail) == (Status.FAULT, True)


def test_the_bytes_of_the_other_mounts():
    status = bytes.fromhex("57 04 08 03 05 02 04 03 07 00 02 20")
    assert rot2prog.find_status(b"12: log line\r\n" + status) == ((123.5, 77), (2, 2))
    assert rot2prog.encode_move(Angles(123.5, 77), (2, 2)).hex(" ") == (
        "57 30 39 36 37 02 30 38 37 34 02 2f 20"  # as Hamlib sends it
    )
    assert tuple(nexstar.find_position(b"57D27D00,36C16C00#")) == pytest.approx(
        (123.5, 77), abs=3e-5
    )
    assert nexstar.find_position(b"00000000,F0000000#").el_deg == -22.5
    assert nexstar.encode_goto(Angles(123.5, 77)) == b"b57D27D00,36C16C00"
    assert nexstar.encode_rate(0, 150 / 3600).hex(" ") == "50 03 10 06 02 58 00 00"
    assert easycomm.find_position(b"AZ-1.5\nALjam\nEL77.0\n") == (-1.5, 77)
    assert easycomm.find_position(b"AZ123.5 EL7") is None


@given(st.integers(-180 * 4, 540 * 4), st.sampled_from([1, 2, 4]))
def test_a_rot2prog_goal_is_thirteen_bytes_in_the_controllers_pulses(quarters, pulses):
    command = rot2prog.encode_move(Angles(quarters / 4, 0), (pulses, pulses))
    assert len(command) == 13
    assert abs(int(command[1:5]) / pulses - 360 - quarters / 4) <= 0.5 / pulses


@pytest.mark.parametrize(
    ("response", "closed"),
    [
        (b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\na=1\n", False),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\na=1\n\r\n0\r\n\r\n", False),
        (b"HTTP/1.0 200 OK\r\n\r\na=1\n", True),
        (b"HTTP/1.1 200 OK\r\nVia: HTTP/1.0 proxy\r\nContent-Length: 4\r\n\r\na=1\n", False),
    ],
    ids=["length", "chunks", "close", "proxy"],
)
def test_each_way_that_http_ends_a_body(response, closed):
    assert http.find_response(response, closed) == (200, b"a=1\n", closed)
    assert not any(http.find_response(response[:size]) for size in range(len(response) - 6))


def test_the_counters_numbers():
    assert sr620.find_result(b"1.00000003622E7;1.00000003622E7\r\n") == "1.00000003622E7"
    assert sr620.find_result(b"1.00000003622E7;1.00000003922E7\r\n") == ""
    block = b"#245+1.00000003622000E+007,+1.00000003613000E+007\n"
    assert keysight.find_readings(block) == [10_000_000.3622, 10_000_000.3613]
    assert keysight.find_readings(block.replace(b"3622", b"362")) is None
    assert keysight.find_readings(b"#10\n") == []


def test_a_dg645_gate_covers_the_drift_while_the_shot_may_come():
    window = GateWindow(START, 41_200_000_000, -20_000_000, 0, 200_000)
    opens_ps, width_ps = dg645.span_ps(window, START.plus(0.1), START.plus(0.11))
    assert dg645.encode_gate(opens_ps, width_ps) == (
        b"DLAY 2,0,0.041197615000;DLAY 3,2,0.000000400000;"  # less 2.2 µs, 100 ns and its own 85 ns
    )


def test_the_quanta_rays_status():
    assert quanta_ray.fault_in(8395521) is None
    assert quanta_ray.fault_in(8395521 | 1 << 14) == "its cover is open"


def test_the_wxt_guides_checksums_and_units():
    for line in b"0r0Kld", b"0r1Goe", b"0r2Gje", b"0tX,Use chksum GoeIU~":
        assert weather.wxt_crc(line[:-3]) == line[-3:]

    def read(line):
        return weather.find_wxt(line + b"\r\n", b"0", with_crc=False)

    real = b"0R0,Dm=051D,Sm=0.1M,Ta=27.9C,Ua=39.4P,Pa=1003.2H,Rc=0.00M,Th=28.1C,Vh=0.0N"
    assert read(real) == read(b"\0" + real) == pytest.approx((1003.2, 301.05, 39.4))
    assert read(b"0R2,Ta=50.0F,Ua=14.2#,Pa=29.92I") == pytest.approx(
        (1013.21, 283.15, None), abs=0.01
    )
    assert read(b"0R1,Dn=0m=032D") is read(b"0R2,Ta=2a=23.6C") is read(b"1R2,Ta=23.6C") is None


def test_real_met4_replies():
    whole = b"$WIXDR,P,.884255,B,DQ 89768,C,20.56,C,DQRHT473,H,96.9,P,DQRHT473\r\n"
    lacking = b"$WIXDR,P,.888007,B,DQ140743,C,-----,C,DQ--------,H,-----,P,DQ--------\r\n"
    assert weather.find_met4(whole) == pytest.approx((884.255, 293.71, 96.9))
    assert weather.find_met4(lacking) == pytest.approx((888.007, None, None))


def times_in(decoder, name, size):
    data = shared(f"data/devices/{name}").read_bytes()
    return [time for piece in pieces(data, size) for time in decoder.feed(piece)]


@pytest.mark.parametrize("size", [7, 4096])
@pytest.mark.parametrize(
    ("name", "year"),
    [("ublox_lea4t.ubx", 2009), ("ublox_aek4t.ubx", 2007), ("ublox_f9p.ubx", 2019)],
)
def test_real_ubx_times_agree_with_the_gps_time_in_the_same_frames(name, year, size):
    times, data = times_in(gnss.UbxTimes(), name, size), shared(f"data/devices/{name}").read_bytes()
    weeks_ms = [int.from_bytes(part[:4], "little") for part in data.split(b"\xb5b\x01!\x14\0")[1:]]
    assert len(times) == len(weeks_ms) >= 2
    assert {time.calendar()[0] for time in times} == {year}
    gps_zero = Instant.parse("1980-01-06T00:00:00Z")
    ours_ms = [(time.ps - gps_zero.ps) / 1e9 % 604_800_000 for time in times]
    assert ours_ms == pytest.approx(weeks_ms, abs=0.51)


def test_real_nmea():
    times = times_in(gnss.NmeaTimes(), "ublox_f9p.nmea", 5)
    assert times == [Instant.parse("2019-04-12T00:39:56Z").plus(second) for second in range(29)]
    assert len(Sentences().feed(shared("data/devices/ublox_f9p.nmea").read_bytes())) == 1015


@pytest.mark.parametrize(
    ("time", "date", "true"),
    [
        (b"235960.00", b"311216", "2016-12-31T23:59:60Z"),
        (b"120000", b"170500", "2020-01-01T12:00:00Z"),  # 1024 weeks behind
    ],
)
def test_a_leap_second_and_a_week_rollover(time, date, true):
    async def script(driver):
        for _ in range(3):
            await asyncio.sleep(0.01)
            puppet.send(sentence(b"GPRMC,%s,A,,,,,,,%s,," % (time, date)))
        await asyncio.sleep(0.01)
        return driver.host_error_s.value

    puppet = Puppet()
    assert abs(with_puppet(gnss.NmeaClock, puppet, script, Instant.parse(true).plus(0.1))) < 0.05


def test_the_real_ticc_capture_through_its_driver():
    async def script(driver):
        puppet.send(b"\r\n")
        for line in lines:
            puppet.send(b" ".join(line.split()[-2:]) + b"\r\n")
            await asyncio.sleep(1)
        return driver.take(), driver.lost

    lines, puppet = shared("data/devices/ticc_debug_chA.txt").read_bytes().splitlines(), Puppet()
    stamps, lost = with_puppet(TiccCounter, puppet, script)
    assert (len(stamps), lost, stamps[0].base_ps) == (1000, 0, 7324_017700023026)


def test_the_real_flarm_capture():
    async def script(driver):
        for line in data.splitlines(keepends=True):
            puppet.send(line)
            await asyncio.sleep(1 if line.startswith(b"$GPRMC") else 0.001)
            seen.update(driver.aircraft())
        return driver.health.status

    data, puppet, seen = shared("data/devices/flarm_traffic.nmea").read_bytes(), Puppet(), set()
    assert with_puppet(aircraft.Flarm, puppet, script) is Status.OK
    sentences = Sentences().feed(data)
    reports = [each for each in sentences if each[0] == "PFLAA"]
    assert len(sentences) == 1498
    assert all(aircraft.decode_pflaa(each, GRAZ, START) for each in reports)
    assert len(seen) > len(reports) - 10  # the first come before its own position does
    assert any(each.ring_m == 13_895 and each.callsign == "FJKLR" for each in seen)
    # $PFLAA,0,-1542,-969,-1121 from 48°57.88170′ N, 7°05.83929′ E and 1452.0 + 47.2 m.
    (plane,) = (
        each
        for each in seen
        if each.altitude_m == pytest.approx(378.2) and each.time.since(START) < 2.5
    )
    place = Site(plane.lat_deg, plane.lon_deg, 1499.2).xyz_m
    east_m, north_m, _ = Site(48.964695, 7.0973215, 1499.2).to_enu(place)
    assert (east_m, north_m) == pytest.approx((-969, -1542), abs=0.1)
    assert (plane.address, plane.speed_m_s, plane.track_deg, plane.climb_m_s) == (
        "39103C",
        33,
        93,
        4.9,
    )


def test_sbs_messages_are_merged_aged_and_an_empty_sky_stays_alive():
    head = b"MSG,%d,1,1,4AC8B3,1,2019/12/10,19:10:46.320,2019/12/10,19:10:47.789,"

    async def script(driver):
        puppet.send(head % 1 + b"SAS123  ,,,,,,,,,,,\r\n" + head % 4 + b",,450,271,,,-640,,,,,\r\n")
        await asyncio.sleep(1)
        assert driver.aircraft() == []
        puppet.send(head % 3 + b",36017,,,51.1001,10.1915,,,,,,\r\nSTA,,\r\n")  # as in readsb
        await asyncio.sleep(1)
        (plane,) = driver.aircraft()
        assert (plane.callsign, plane.lat_deg, plane.altitude_kind) == (
            "SAS123",
            51.1001,
            "pressure",
        )
        assert (plane.altitude_m, plane.speed_m_s, plane.climb_m_s) == pytest.approx(
            (10_978, 231.5, -3.2512), 1e-5
        )
        puppet.send(head % 5 + b",36500H,,,,,,,,,,\r\n")
        await asyncio.sleep(1)
        assert (driver.aircraft()[0].altitude_kind, driver.aircraft()[0].time) == (
            Altitude.GEOMETRIC,
            plane.time,
        )
        for _ in range(3):
            await asyncio.sleep(60)
            puppet.send(b"\r\n")
        assert (driver.aircraft(), driver.health.status) == ([], Status.OK)

    puppet = Puppet()
    with_puppet(aircraft.Sbs1, puppet, script)


FIELDS = st.lists(st.sampled_from([*",,,,,-.AHNS!", "1", "999999", "4AC8B3", "1e9", "nan", "é"]))


@given(st.binary(max_size=60), FIELDS, st.integers(0, 14))
def test_no_parser_raises_on_nonsense(junk, parts, commas):
    text = "".join(parts) + "," * commas
    data = junk + text.encode() + b"\r\n"
    for find in (
        gs232.find_reply,
        easycomm.find_position,
        rot2prog.find_status,
        nexstar.find_position,
        sr620.find_result,
        weather.find_met4,
        gnss.UbxTimes().feed,
    ):
        find(data)
    keysight.find_readings(b"#2" + text.encode() + b"\n")
    hamlib.find_answer(b"get_pos:" + data + b"RPRT 0\n", b"get_pos")
    http.find_response(b"HTTP/1.1 " + data + b"\r\n" + junk)
    weather.find_wxt(b"0R2," + data, b"0", with_crc=False)
    gnss.NmeaTimes().feed(sentence(b"GPRMC," + text.encode()))
    aircraft.decode_gga(text.split(","))
    aircraft.decode_sbs(b"MSG,3,1,1,4AC8B3,,,,,," + data + b"," * 8)
    plane = aircraft.decode_pflaa(text.split(","), GRAZ, START)
    assert plane is None or np.isfinite([plane.lat_deg, plane.lon_deg]).all()
