from datetime import UTC, datetime
from pathlib import Path

from edge.recordings import read_recording

SAMPLES = Path(__file__).parent / "samples"
HEADER = "time,kind,value,minutes\n"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def events_of(path, *args, **options):
    return list(read_recording(path, *args, **options).events())


def brief(event):
    """An event as a line such as "14 07:05:00 cgm 39", with the day of the month and the time in UTC."""
    minutes = "" if event.minutes is None else f" {event.minutes:g}"
    return f"{datetime.fromtimestamp(event.time, UTC):%d %H:%M:%S} {event.kind} {event.value:g}{minutes}"


def notes_of(path, *args, **options):
    return "\n".join(read_recording(path, *args, **options).notes)
