"""One solve: the driver, the stopping rules and the recurrences."""
