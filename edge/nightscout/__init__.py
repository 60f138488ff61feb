"""What Nightscout documents mean, for live uploads and exports alike. No I/O, and only the standard library."""
