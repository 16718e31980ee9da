"""Hazards, risks and restricted means."""
