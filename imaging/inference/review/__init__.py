"""A person's verdicts on what a search found, and how each finds its source again."""
