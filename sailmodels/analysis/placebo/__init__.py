"""The placebo check: the whole analysis again, with an exposure that is known to do nothing."""
