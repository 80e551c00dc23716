"""A weather station's table, as rain in mm/yr from its first day on."""

from __future__ import annotations

from fevege.errors import InputError
from fevege.site.pulses import Pulses
from fevege.sources import Record


def read_record(record: Record, key: str, notices: list[str]) -> Pulses:
    """The first edge is 0. `key` is the case's name for the record, for messages."""
    raise InputError(f"{key}: station records cannot be read yet")
