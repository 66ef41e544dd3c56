"""All the kinds of message, and their decoding."""

import msgspec

from stationd.bus import messages, overview

AnyMessage = (
    messages.StationStatus
    | messages.Pointing
    | messages.Ranges
    | messages.DopplerCount
    | messages.NormalPoint
    | messages.SatelliteFix
    | messages.OrbitFix
    | messages.PassSummary
    | messages.CalibrationReport
    | messages.WeatherReport
    | messages.Alarm
    | overview.StationFix
    | overview.Sky
    | overview.Schedule
    | overview.SiteReport
)
TYPES = {str(each.__struct_config__.tag): each for each in AnyMessage.__args__}
KINDS = list(TYPES)

decode = msgspec.json.Decoder(AnyMessage).decode
