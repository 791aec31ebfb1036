"""The goodput scheduler on a shared band: which users share each part, how wide it is, and where it lies."""
