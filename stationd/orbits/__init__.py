"""Where a target is: orbit sources, and the choice between them."""
