"""What happened between the gauges: fields given the values of one event or block."""
