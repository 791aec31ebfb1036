"""The link's door: what a scheduler decides is checked, and takes the one form that the link knows."""
