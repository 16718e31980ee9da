"""The average effect: its estimators, standardised means and E-values."""
