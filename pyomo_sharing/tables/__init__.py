"""Tables as people fill them in: columns, numbers, time stamps, and the faults in them."""
