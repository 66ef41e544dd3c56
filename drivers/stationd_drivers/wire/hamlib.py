"""The network protocol that Hamlib's rotctld and rigctld share."""

import re
from typing import NamedTuple

from stationd_drivers.wire.link import Link, Refusal

_ANSWER_S = 2.5  # Hamlib retries its device before it gives up
_NUMBER = re.compile(rb"(?m)^(\w+): (-?\d{1,12}(?:\.\d{1,9})?)\r?$")
_CAUSES = {
    -1: "the value is out of its range",
    -4: "its back end cannot do this",
    -5: "its device does not answer",
    -6: "it cannot reach its device",
    -8: "its device talks another protocol",
    -9: "its device refuses",
    -11: "its back end cannot do this",
    -21: "the value is out of its range",
}


class Answer(NamedTuple):
    code: int
    values: dict[bytes, float]


def find_answer(heard: bytes, name: bytes) -> Answer | None:
    """In the extended form, which names its command and always ends in a report."""
    found = re.search(rb"(?ms)^%s:(.*?)^RPRT (-?\d{1,4})\r?\n" % name, heard)
    if not found:
        return None
    return Answer(int(found[2]), {key: float(value) for key, value in _NUMBER.findall(found[1])})


async def call(link: Link, name: bytes, *arguments: bytes) -> dict[bytes, float] | None:
    command = b" ".join([b"+\\" + name, *arguments]) + b"\n"
    answer = await link.ask(command, lambda heard: find_answer(heard, name), _ANSWER_S)
    if answer and answer.code:
        cause = _CAUSES.get(answer.code, f"error {answer.code}")
        raise Refusal(f"Hamlib failed in {name.decode()}: {cause}")
    return answer.values if answer else None
