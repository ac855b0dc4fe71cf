"""Tables as people fill them in: columns, numbers, units, and the faults in them."""
