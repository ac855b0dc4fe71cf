"""What users choose at given prices, for all of them at once."""
