"""Numerical tools that know nothing of covariance models.

Nothing is imported here, so that only the samplers load Numba.
"""
