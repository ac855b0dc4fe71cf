"""Block replication: Pyomo builds one user, unit and period, and arrays repeat them."""
