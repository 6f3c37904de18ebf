"""Where subspaces come from: a file for each source, and the `ladder` that calls them."""
