"""How rows were sampled, and so the variance of what is estimated from them."""
