"""Reads event logs and vendors' exports as events, and writes event logs."""

from edge.recordings.reading import read_recording
from edge.recordings.recording import Recording
from edge.recordings.writing import write_event_log

__all__ = ["Recording", "read_recording", "write_event_log"]
