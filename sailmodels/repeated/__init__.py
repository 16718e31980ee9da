"""Outcomes that are correlated within a person: their covariance, the models of them, and dropout."""
