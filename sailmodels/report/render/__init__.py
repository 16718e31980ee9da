"""A report's content, and the formats that it is written in."""
