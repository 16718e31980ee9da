"""Text in; terms, expressions and bases out. Only this part imports formulaic."""
