"""The posterior under Bouriga and Féron's priors, which ``hiwcov.priors`` states.

``gibbs`` is the paper's sampler. ``quadrature``, and ``collapsed`` with ``ridge``, reach
the same posteriors sooner. ``draws`` turns their results into a distribution.
"""
