"""How large an inverse weight may be."""

import numpy as np


def weight_cap(n: float) -> float:
    """Over a typical weight. It grows with the study, as √n·log n (Gruber et al. 2022)."""
    return float(max(np.sqrt(n) * np.log(n) / 10, 3))
