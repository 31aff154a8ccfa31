"""Real tables, and the rivals that we meet on them. Needs the ``book`` extra."""
