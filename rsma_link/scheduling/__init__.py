"""Estimate and feedback in, grant out."""
