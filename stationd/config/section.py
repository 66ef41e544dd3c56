"""What the sections of the config are made of."""

from typing import Annotated

from msgspec import Meta, Struct

Elevation = Annotated[float, Meta(ge=-10, le=90)]
Azimuth = Annotated[float, Meta(ge=-720, le=720)]
InnerAngle = Annotated[float, Meta(ge=-360, le=360)]  # elevation, declination or Y


class Section(Struct, forbid_unknown_fields=True, kw_only=True):
    """A section of the config. It refuses unknown keys."""

    pass
