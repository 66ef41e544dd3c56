import asyncio

import msgspec

from stationd import features
from stationd.devices import Health, Status


class Settings(msgspec.Struct, forbid_unknown_fields=True):  # the config's [sky_meter]
    max_lux: float = 100.0


class LampOptions(msgspec.Struct, forbid_unknown_fields=True):
    lux: float


class Lamp:  # a driver for [photometer]; a real one would have a port
    health = Health(Status.OK, "a steady lamp")

    def __init__(self, setup):
        self.lux = setup.read_options(LampOptions).lux

    async def run(self):
        await asyncio.Event().wait()


class Brightness(features.Message, kw_only=True, tag="brightness"):
    lux: float


class SetLimit(features.Command, tag="sky-limit"):
    """Set the brightest sky in which the laser may fire."""

    lux: float


class SkyMeter(features.Service):
    def __init__(self, port):
        super().__init__(port)
        self.meter, self.max_lux = port.device("photometer"), port.settings(Settings).max_lux
        port.every(1.0, self.measure)

    async def open_visit(self, visit):
        self.visit = visit
        return features.Activity()

    def measure(self, now):
        self.port.publish(Brightness(time=now.iso(3), lux=self.meter.lux))
        if self.activity:
            self.visit.record("lux", self.meter.lux)

    def laser_inhibits(self, now):
        return ["the sky is too bright"] if self.meter.lux > self.max_lux else []

    async def obey(self, command):
        self.max_lux = command.lux
        return f"the limit is {command.lux:g} lux"


def make_products(recording, folder, produced, products):
    if readings := recording.records("lux", float):
        folder.mkdir(parents=True, exist_ok=True)
        products.files.append(folder / f"{folder.name}.lux")
        products.files[-1].write_text("".join(f"{each}\n" for each in readings))


FEATURE = features.Feature(
    "sky-meter",
    SkyMeter,
    sections={"sky_meter": Settings},
    devices={"photometer": features.DeviceSlot("photometer", laser_needs_it=True, required=True)},
    records={"lux": float},
    messages=[Brightness],
    commands=[SetLimit],
    products=["lux"],
    make_products=make_products,
)
