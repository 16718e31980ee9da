"""Whether the effect varies: tests, curves, subgroups and individual effects."""
