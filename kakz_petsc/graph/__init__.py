"""A matrix as a distributed graph: ghosts, node blocks and partitions."""
