"""Refits, and all that turns one into estimates: variances, standardised means, smooth curves and score tests."""
