"""From series of readings, however they were laid out, to `Meters`."""
