"""Estimators compared on the unseen rows of real tables. Needs the ``book`` extra."""
