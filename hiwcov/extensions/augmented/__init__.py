"""The augmented sampler: the paper's model for wide data, factors, heavy tails and gaps.

``sampler`` runs chains from ``starting``. Its ``sweep`` is made of the steps in
``augmentation``, ``factor_steps``, ``column_step`` and ``row_steps``. ``mixture``
turns its draws into estimates.
"""
