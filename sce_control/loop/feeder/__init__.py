"""The split-range loop on a feeder: which lines get a controller, its blocks, rest and run."""
