"""What price analysis stands on: a result's exact optimum, and whether its prices are unique."""
