"""Results as people read them: a table, a verdict and figures."""
