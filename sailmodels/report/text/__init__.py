"""Sentences, names and rounded numbers."""
