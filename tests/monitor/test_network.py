"""Fixes from several stations: made-up measurements in any order, and four real daemons."""

import json
import random
from contextlib import ExitStack
from subprocess import DEVNULL, PIPE

import msgspec
import numpy as np
import pytest

from stationd.earth.instant import Instant
from stationd.formats.sites import SiteList
from stationd.formats.target import Target
from stationd.monitor.network.joiner import Joiner, Share
from stationd.monitor.network.solving import solve
from stationd.orbits.catalog import Catalog
from stationd.subscribe import OrbitFix, PassSummary, SatelliteFix, Subscriber
from tests.monitor import made
from tests.monitor.made import LASER, PLACES, RADIO, miss_in_sigmas, station_config
from tests.support import DEMO_TLE, LARES_HIGH, running, write

MORE = PLACES | {"borowiec": (52.2770, 17.0746, 123.4), "grasse": (43.7546, 6.9216, 1323.0)}


class Bench:
    def __init__(self, catalog=None, listed=None, share=None):
        self.now_s, self.troubles = 0, []
        self.joiner = Joiner(catalog, listed, share or Share(), lambda: self.now_s)

    def hear(self, messages):
        """Gives the fixes that are published for these."""
        for message in messages:
            self.joiner.take(message, Instant.parse(message.time))
        self.now_s, news = self.now_s + 60, []
        while found := self.joiner.next_job():
            news += self.joiner.finish(found[0], outcome := solve(found[1]))
            self.troubles += outcome.troubles
        self.orbits = [each for each in news if isinstance(each, OrbitFix)]
        return [each for each in news if isinstance(each, SatelliteFix)]


def said(name, target="LARES", final=False, com_m=0.133, placed=True, **site):
    place, first_s = MORE[name], len(name)
    messages = [made.site_report(place, **site)] * placed + [made.schedule(target), made.weather()]
    times_s = range(first_s, 200, 30)
    messages += [made.normal_point(t, place, final, target, com_m) for t in times_s]
    for each in messages:
        each.station = name
    return messages


def pass_ended(name):
    required = {each.name: None for each in msgspec.structs.fields(PassSummary) if each.required}
    when = {"time": made.at(200), "start": made.at(0), "end": made.at(200)}
    return PassSummary(**required | when | {"station": name, "target": "LARES"})


def all_said(names=PLACES, **how):
    return [message for name in names for message in said(name, **how)]


def assert_true(fixes, late_s=0, most_sigma_m=0.1):
    assert len(fixes) >= 5
    assert max(fix.sigma_m for fix in fixes) < most_sigma_m
    assert np.abs([miss_in_sigmas(fix, late_s) for fix in fixes]).max() < 3


def test_order_repeats_and_losses_do_not_matter():
    in_order = Bench().hear(all_said())
    assert_true(in_order)
    jumbled, bench, latest = all_said() * 2, Bench(), {}
    random.Random(1).shuffle(jumbled)
    assert Bench().hear(jumbled) == in_order
    lossy = [m for at, m in enumerate(all_said()) if at % 5 or m.kind != "normal-point"]
    random.Random(2).shuffle(lossy)
    for at in range(0, len(lossy), 8):
        latest |= {fix.time: fix for fix in bench.hear(lossy[at : at + 8])}
    assert_true(list(latest.values()), most_sigma_m=1)


def test_a_late_station_and_final_points_give_the_same_times_again_and_repeats_nothing():
    bench = Bench(Catalog([DEMO_TLE]))
    assert bench.hear(all_said(["graz", "potsdam"], com_m=0.1)) == []
    assert bench.orbits[0].stations == ["graz", "potsdam"]
    first = {fix.time: fix for fix in bench.hear(said("zimmerwald", com_m=0.1))}
    second = bench.hear(said("matera", com_m=0.1))
    assert {len(fix.stations) for fix in second} == {4}
    assert all(fix.sigma_m < first[fix.time].sigma_m for fix in second if fix.time in first)
    assert bench.hear(said("graz", com_m=0.1)) == []
    corrected = bench.hear(all_said(final=True))
    assert [fix.time for fix in corrected] == [fix.time for fix in second]
    assert_true(corrected)


def test_targets_are_joined_by_number_but_never_a_simulated_with_a_real_one():
    two = all_said(["graz", "potsdam"])
    assert_true(Bench().hear(two + said("zimmerwald", target="Laser Relativity")), most_sigma_m=1)
    assert Bench().hear(two + said("zimmerwald", simulated=False)) == []


def test_a_station_waits_for_its_place_and_the_listed_one_wins(tmp_path):
    bench = Bench()
    assert bench.hear(all_said(["graz", "potsdam"]) + said("zimmerwald", placed=False)) == []
    assert bench.joiner.unplaced == {"zimmerwald"}
    assert_true(bench.hear(said("zimmerwald")[:1]), most_sigma_m=1)
    listed = write(
        tmp_path / "sites.txt", ["7810 ZI {} {} {} zimmerwald".format(*PLACES["zimmerwald"])]
    )
    wrong = made.site_report((40, 16, 0))
    wrong.station = "zimmerwald"
    assert_true(Bench(listed=SiteList([listed])).hear([*all_said(), wrong]))


def test_one_misplaced_station_is_left_out():
    wrong, bench = made.site_report((52.2870, 17.0746, 123.4)), Bench()
    wrong.station = "borowiec"
    fixes = bench.hear([*all_said(MORE), wrong])
    assert_true(fixes)
    assert "borowiec" not in fixes[0].stations
    assert bench.troubles[0].startswith("borowiec is left out")


def test_an_orbit_is_not_final_while_a_station_has_only_just_begun():
    bench, (late, *early) = Bench(Catalog([DEMO_TLE])), PLACES
    first_point = said(late)[:4]
    bench.hear([*all_said(early), *map(pass_ended, early), *first_point])
    assert (len(bench.orbits[-1].stations), bench.orbits[-1].final) == (4, False)
    bench.hear([*said(late), pass_ended(late)])
    assert bench.orbits[-1].final


def test_predictions_that_have_run_out_cost_only_the_time_bias():
    bench = Bench(Catalog([DEMO_TLE], 3600))
    assert_true(bench.hear(all_said()))
    assert bench.orbits[0].time_bias_ms is None
    assert "going on without" in bench.troubles[0]


def test_each_target_falls_to_one_share():
    shares = [Share(index=k, of=3) for k in (1, 2, 3)]
    owners = np.array([[each.has(Target("x", n)) for each in shares] for n in range(1, 301)])
    assert set(owners.sum(axis=1)) == {1}
    assert owners.sum(axis=0).min() > 70
    assert sorted(bool(Bench(share=each).hear(all_said())) for each in shares) == [0, 0, 1]
    assert Bench(share=Share(["38077"])).hear(all_said())
    assert not Bench(share=Share(["lageos1"])).hear(all_said())


@pytest.mark.parametrize(
    ("kind", "duration_s", "most_sigma_m"),
    [
        pytest.param(LASER, 85, 0.1, id="laser"),
        pytest.param(LASER, 400, 0.2, id="laser-long", marks=pytest.mark.long),
        pytest.param(RADIO, 400, 1000, id="doppler", marks=pytest.mark.long),
    ],
)
def test_four_daemons_on_one_mosquitto(tmp_path, mosquitto, kind, duration_s, most_sigma_m):
    where, sky = ("--mqtt", mosquitto.url), ("--start", LARES_HIGH, "--time-bias-ms", 3)
    sky += "--log-level", "error"
    with ExitStack() as stack:
        bus = stack.enter_context(Subscriber(mosquitto.url, "stationd/network/#"))
        command = "network", *where, "--predictions", DEMO_TLE, "--json"
        network = stack.enter_context(running(*command, stdout=PIPE, stderr=PIPE))
        assert bus.receive(90).state == "idle"
        for seed, name in enumerate(PLACES):
            command = "sim", station_config(tmp_path, name, kind, predictions=DEMO_TLE), *where
            own = "--seed", seed, "--out", tmp_path / name, "--pub", "tcp://127.0.0.1:*"
            stack.enter_context(
                running(*command, *sky, *own, "--duration", duration_s, stdout=DEVNULL)
            )
        fixes, orbit = {}, None
        while not (orbit and orbit.final and len(orbit.stations) == 4):
            message = bus.receive(90)
            assert message
            if isinstance(message, SatelliteFix):
                fixes[message.time] = message
            orbit = message if isinstance(message, OrbitFix) else orbit
        network.terminate()
        printed, warned = network.communicate()
    assert network.returncode == 0
    assert json.loads(printed.splitlines()[-1])["kind"] == "fix/orbit"
    assert " 0 malformed" in warned
    joined = [fix for fix in fixes.values() if len(fix.stations) == 4]
    assert_true(joined, 0.003, most_sigma_m)
    assert np.abs(miss_in_sigmas(orbit, 0.003)).max() < 3
    assert orbit.time_bias_ms == pytest.approx(
        3, abs=0.05 if kind is LASER else 3 * orbit.time_bias_sigma_ms
    )
    misses_m = [np.linalg.norm(fix.xyz_m - made.true_m(fix.time, 0.003)) for fix in joined]
    sigma_m = np.median([fix.sigma_m for fix in joined])
    print(f"{len(joined)} fixes: worst miss {max(misses_m):.4f} m, median sigma {sigma_m:.4f} m")
