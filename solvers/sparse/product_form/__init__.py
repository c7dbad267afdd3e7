"""The product form of the inverse, which the primal methods use."""
