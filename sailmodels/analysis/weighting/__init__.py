"""Weights that make each arm like the target, and the effect that they give."""
