"""How much of the effect goes through some mediators."""
