"""What is adjusted for: selection, the propensity and the adjustment set."""
