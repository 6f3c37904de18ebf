"""Where subspaces come from: a file for each source, and `choice` to decide which are called."""
