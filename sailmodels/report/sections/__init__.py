"""The sections of an analysis's report. Each has the name of its topic."""
