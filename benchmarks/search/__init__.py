"""A search for the plan of one flat slot whose worst user expects the most bits.

It tries every partition of the users and every division of the PRBs among the parts. In each part it tries a
grid of powers with every likely MCS for every stream, and then refines the best beams by gradient ascent. The
common stream's bits go to the users who have the fewest. SINRs come from draws of the CSIT error.

Of the package it uses block sizes, error curves and the solver's beams to start from, but nothing of the
scheduler. Beams are continuous, so the true optimum may lie a little above what it finds.
"""
