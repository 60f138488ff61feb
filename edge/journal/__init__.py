"""The hub's durable record of events and alerts; see docs/journal.md."""
