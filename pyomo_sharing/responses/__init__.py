"""The users' best responses to prices. `Households` picks the closed form, the stores' kernel or a solver."""
