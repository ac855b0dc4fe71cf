"""Energy prices, the sharing fee and the direction of trade.

`tariff` has the connections' prices and limits, `terms` makes them Pyomo terms, `rates` says what a user
faces, `bills` turns powers into money, and `checks` says which tariffs and answers are sound.
"""
