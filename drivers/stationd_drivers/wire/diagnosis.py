"""What to try, judged by what came in place of a valid answer."""

import re

# What some instruments send, even when the wrong driver talks to them.
_DIALECTS = {
    "gs232b": rb"AZ=\d|\? ?>",
    "gs232a": rb"\+0\d{3}\+0\d{3}",
    "easycomm": rb"AZ-?\d+\.\d",
    "rot2prog": rb"W[\0-\t]{10} ",
    "rotctld or rigctld": rb"RPRT -?\d",
    "pwi4": rb"HTTP/1\.\d \d",
    "npet": rb"Bad Command!",
    "ticc": rb"\d\.\d+ ch[AB]|TAPR TICC",
    "sr620": rb",SR620,",
    "53230a": rb",53230A,",
    "dg645": rb",DG645,",
    "wxt": rb"\w[Tt]X,|\w[Rr]\d,\w\w=",
    "met4": rb"\$WIXDR",
    "flarm": rb"\$PFLA[AU],",
    "nmea": rb"\$G[A-Z]{4},",
    "ubx": rb"\xb5\x62[\x01\x0d]",
    "sbs1": rb"MSG,\d,",
    "watchdog": rb"\$W,[0-9A-F]{4},",
}
_TEXT = bytes(range(32, 127)) + b"\r\n\t"


def diagnose(heard: bytes, sent: bytes, baud: int | None) -> str:
    """`baud` is None on a plain socket. No bytes are quoted, or each retry would be a new alarm."""
    start = f"no valid answer at {baud} baud" if baud else "no valid answer"
    if not heard:
        return f"{start}: nothing came; check the power, the cable" + (
            ", the baud rate and the driver" if baud else " and the driver"
        )
    if heard[-32:] in sent:
        return f"{start}: only an echo came; is the line looped back, or the instrument off?"
    for driver, pattern in _DIALECTS.items():
        if re.search(pattern, heard):
            return f"{start}: it talks like {driver}; check the driver and the instrument's mode"
    if len(heard.translate(None, _TEXT)) > len(heard) / 4:
        return f"{start}: only garbage came; the baud rate is probably wrong"
    return (
        f"{start}: the instrument talks in another dialect; check the driver, "
        "and record the traffic with record = true"
    )
