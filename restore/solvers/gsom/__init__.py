"""GSOM: the enriched second-order method of De los Reyes and Merino, repaired so that it converges."""
