"""The slot loop of one drop, and its counts."""
