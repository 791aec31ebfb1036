"""The scheduler of separate steps: a rule selects the users, and a margin sets the MCSs."""
