"""The exact distributions of scores: error rates at any threshold, and `p_unrelated`."""
