"""The codebooks of TS 38.214, and a user's search for its report. Tables are cited from that standard."""
