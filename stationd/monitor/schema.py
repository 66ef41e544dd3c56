"""A JSON Schema for each kind of message, made from its type."""

from typing import Any

import msgspec

from stationd.bus.kinds import TYPES, added_types

_ENVELOPE = ["kind", "v", "station", "run", "seq", "time"]


def schema_of(kind: str) -> dict[str, Any]:
    """The schema of one kind. It allows unknown keys, since later releases may add some."""
    message = TYPES.get(kind) or added_types()[kind]
    made = msgspec.json.schema(message)
    parts = made["$defs"]
    own: dict[str, Any] = parts.pop(message.__name__)
    own["properties"]["v"] = {"const": 1}
    own["required"] = list(dict.fromkeys(_ENVELOPE + own["required"]))
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return head | own | {"title": kind} | ({"$defs": parts} if parts else {})
