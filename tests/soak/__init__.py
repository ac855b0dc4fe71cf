"""Compares dispatch, the market and the check with a separate model, on seeded synthetic cases.

Only the public API is used, and the model is written from the manual. To add a feature:

1. draw its table in `generator.py`, with dice of its own, so that the seeds keep the rest of their cases;
2. give its columns their units in `sketch.py`;
3. state its variables and equations in `model.py`, and read them from the result in `answers.py`;
4. name it in `families.py`.

The reference and the judge then cover it, if its equations are linear. `ac_model.py` shows how to state
products of two variables, for which the reference is only local.
"""
