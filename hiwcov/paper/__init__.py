"""All of Bouriga and Féron's paper, and nothing else.

``priors`` and ``beta`` state the three models. ``gibbs`` and ``proposal`` are the paper's
sampler; ``quadrature``, and ``collapsed`` with ``ridge``, reach the same posteriors
sooner. ``draws`` and ``mixture`` turn their results into estimates.
"""
