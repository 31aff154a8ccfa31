"""A ``core.Hyperprior`` as ``fit`` and the studies see it. Its sampler is the core's."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hiwcov import core
from hiwcov.compiled.chains import Sampling, one_blas_thread, progress_bar
from hiwcov.data.scatter import Scatter, Subspace
from hiwcov.model.prior import Inference
from hiwcov.numerics import Array
from hiwcov.numerics.arguments import generator
from hiwcov.numerics.memory import check_memory
from hiwcov.priors import BetaPrior, InverseWishartPrior

#: The default draws and warm-up under a ``Hyperprior``, in a fit and in a study.
DRAWS, WARMUP = 1000, 100


def as_prior(prior: Any) -> Any:
    return CorePrior(prior) if isinstance(prior, core.Hyperprior) else prior


@dataclass(frozen=True, repr=False)
class CorePrior(InverseWishartPrior):
    """Whether a posterior or an estimate exists is judged as under the prior 1/φ."""

    hyperprior: core.Hyperprior

    methods = ("collapsed", "gibbs")
    caveat = (
        " (That is the rule for the prior 1/phi, which fit applies to every Hyperprior. "
        "If yours has lighter tails, use core.sample and core.draw_covariance.)"
    )

    def __repr__(self) -> str:
        return repr(self.hyperprior)

    @property
    def rotation_invariant(self) -> bool:  # type: ignore[override]
        return self.hyperprior.common_scale

    def beta_prior(self, p: int) -> BetaPrior:
        # Only the bounds are read. The core checks the tail, so any exponent will do.
        return BetaPrior(self.hyperprior.lower, self.hyperprior.upper, 2.0)

    def check(self, p: int) -> None:
        # Its support and its tails depend on the data, so the sampler checks those.
        core.check_bounds(self.hyperprior, p)

    def methods_for(self, n: float, p: int, needs_rows: bool) -> tuple[str, ...]:
        return () if needs_rows else self.methods

    def least_n_for_mean(self, p: int) -> int:
        for_beta = math.floor(p + 1 - self.hyperprior.lower) + 1
        return max(super().least_n_for_mean(p), for_beta)

    def within(self, space: Subspace, scatter: Scatter) -> Any:
        raise ValueError(
            f"{self} is a prior for {scatter.p} columns, so on_singular cannot fit fewer. "
            "Remove the redundant columns, and make the prior for those that are left."
        )

    def draw(self, method: str, S: Array, n: float, sampling: Sampling) -> core.State:
        """Draws of shape (draw, chain, ...), for a matrix or a stack."""
        draws, warmup, chains = sampling.lengths(DRAWS, WARMUP)
        floats = 5 * (draws + warmup) * chains * S[..., 0].size
        check_memory(floats, f"{chains} chains of {draws:,} draws", "Ask for fewer.")
        stack = np.broadcast_to(S, (chains, *S.shape))
        step: Any = core.gibbs_sweep
        if method != "gibbs":
            step = core.collapsed_sampler(stack, n, self.hyperprior)
        rng = generator(sampling.seed)
        bar = progress_bar(draws + warmup, "sweep", sampling.progress)

        def sweep(*arguments: Any) -> core.State:
            bar.update()
            return step(*arguments)

        with one_blas_thread(), bar:
            return core.sample(stack, n, self.hyperprior, rng, draws, warmup, sweep)

    def infer(self, method: str, scatter: Scatter, sampling: Sampling) -> Inference:
        from hiwcov.compiled import draws

        root = scatter.correlation_root * scatter.norms
        state = self.draw(method, root.T @ root, scatter.n, sampling)
        beta, phi = state.beta.T, state.phi.swapaxes(0, 1)
        # Measured from zero, γ is log β, which is finite even if β is fixed.
        axis, gamma = BetaPrior(0.0, math.inf, 0.0), np.log(beta)
        # The mixtures hold β at a cap, so Φ must stop with it.
        phi = phi * (axis.beta(gamma) / beta)[..., None]
        if self.rotation_invariant:
            unit = float(np.mean(scatter.norms**2))
            common = phi[..., 0] / unit
            found = draws.scalar_inference(scatter, axis, gamma, common, unit)
        else:
            scaled = phi / scatter.norms**2
            found = draws.diagonal_inference(scatter, axis, gamma, scaled, scaled)
            if scatter.p > 1:
                # Rescaling all of Φ moves each φⱼ, even if their ratios are stuck.
                log_phi = np.log(phi)
                ratios = log_phi - log_phi.mean(axis=-1, keepdims=True)
                found.monitored["log phi ratio"] = ratios
        if self.hyperprior.lower == self.hyperprior.upper:
            del found.monitored["log beta"]
        return replace(found, chains=found.chains | {"beta": beta})
