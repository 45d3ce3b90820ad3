"""What the readers share: limits, units, lead names, small values, and the assembly of a recording."""
