"""An analysis: its plan, and the topics that it answers."""
