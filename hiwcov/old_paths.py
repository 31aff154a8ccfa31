"""Keep the module paths of earlier releases importing, for saved fits and users' priors."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from hiwcov.priors import InverseWishartPrior

#: Each old module, and the modules that now hold its names.
MOVED: dict[str, list[str]] = {
    # Version 0.1
    "hiwcov.arrays": [
        "hiwcov.numerics",
        "hiwcov.numerics.arguments",
        "hiwcov.numerics.memory",
    ],
    "hiwcov.collinearity": ["hiwcov.data.collinearity"],
    "hiwcov.diagnostics": ["hiwcov.checks.convergence", "hiwcov.checks.overshrinkage"],
    "hiwcov.existence": ["hiwcov.checks.existence"],
    "hiwcov.inference": [],
    "hiwcov.inference.chains": ["hiwcov.compiled.chains"],
    "hiwcov.inference.collapsed": ["hiwcov.compiled.collapsed"],
    "hiwcov.inference.compiling": ["hiwcov.compiled.compiling"],
    "hiwcov.inference.draws": ["hiwcov.compiled.draws"],
    "hiwcov.inference.gibbs": ["hiwcov.compiled.gibbs"],
    "hiwcov.inference.linalg": ["hiwcov.compiled.linalg"],
    "hiwcov.inference.proposal": ["hiwcov.compiled.gibbs"],
    "hiwcov.inference.quadrature": ["hiwcov.compiled.quadrature"],
    "hiwcov.inference.result": ["hiwcov.model.prior"],
    "hiwcov.inference.spectral": ["hiwcov.extensions.adaptive.sampler"],
    "hiwcov.labels": ["hiwcov.data.labels"],
    "hiwcov.laws": [],
    "hiwcov.laws.base": ["hiwcov.model.distribution"],
    "hiwcov.laws.embedded": ["hiwcov.model.embedded"],
    "hiwcov.laws.inverse_wishart": ["hiwcov.model.mixture"],
    "hiwcov.laws.spectral": ["hiwcov.extensions.adaptive.distribution"],
    "hiwcov.laws.student": ["hiwcov.numerics.special"],
    "hiwcov.progress": ["hiwcov.compiled.chains"],
    "hiwcov.scatter": ["hiwcov.data.scatter"],
    "hiwcov.special": ["hiwcov.numerics.special"],
    "hiwcov.spectrum": ["hiwcov.numerics.eigen"],
    "hiwcov.subspace": ["hiwcov.data.scatter", "hiwcov.checks.existence"],
    "hiwcov.tables": ["hiwcov.data.tables"],
    # Version 0.2
    "hiwcov.adaptive.checks": ["hiwcov.extensions.adaptive.damping"],
    "hiwcov.adaptive.tails": ["hiwcov.extensions.adaptive.damping"],
    "hiwcov.data.subspace": ["hiwcov.data.scatter"],
    "hiwcov.extended": [],
    "hiwcov.extended.mixture": ["hiwcov.extensions.augmented.mixture"],
    "hiwcov.extended.row_mixture": ["hiwcov.extensions.augmented.mixture"],
    "hiwcov.extended.targets": ["hiwcov.extensions.targets"],
    "hiwcov.extended.whitened": ["hiwcov.model.embedded"],
    "hiwcov.model.inference": ["hiwcov.model.prior"],
    "hiwcov.model.quantities": ["hiwcov.model.distribution"],
    "hiwcov.numerics.progress": ["hiwcov.compiled.chains"],
    "hiwcov.numerics.seeds": ["hiwcov.numerics.arguments"],
    "hiwcov.numerics.student": ["hiwcov.numerics.special"],
    "hiwcov.numerics.types": ["hiwcov.numerics"],
    "hiwcov.paper.priors": ["hiwcov.priors"],
}
RENAMED = {"Law": "CovarianceDistribution"}
# A prior of version 0.1 could borrow one of these by name, or call its infer.
_METHODS = ("quadrature", "collapsed", "gibbs")


class _OldPaths:
    """The finder and the loader of the modules in ``MOVED``."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        spec = ModuleSpec(name, self)  # type: ignore[arg-type]
        if not MOVED[name]:  # a package, to which a user may have added a method
            folder = Path(__file__).with_name(name.rpartition(".")[2])
            spec.submodule_search_locations = [str(folder)]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(module)
        for home in MOVED[module.__name__]:
            found = vars(import_module(home))
            names |= {k: v for k, v in found.items() if not k.startswith("__")}
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}
        if (method := module.__name__.rpartition(".")[2]) in _METHODS:
            names["infer"] = lambda scatter, prior, sampling: InverseWishartPrior.infer(
                prior, method, scatter, sampling
            )


def install() -> None:
    """Answer for the old paths, once Python has found no such file."""
    sys.meta_path.append(_OldPaths())
