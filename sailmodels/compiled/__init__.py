"""How numba kernels are compiled and cached, and the loops over vectors that they share."""
