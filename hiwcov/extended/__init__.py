"""The paper's model on other data: wide, correlated, heavy-tailed, or with gaps.

``targets`` holds the two new priors, and ``sampler`` runs the one sampler that serves all.
Its ``sweep`` is made of the steps in ``augmentation``, ``factor_steps``, ``column_step``
and ``row_steps``. ``mixture`` and ``row_mixture`` turn its draws into estimates.
"""
