"""Numerical tools that import none of the models, and the types of arrays.

No tool is imported here, so that only the samplers load Numba.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
