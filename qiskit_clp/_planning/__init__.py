"""From a PUB to its plan: the search and its cache, the checks and the warnings."""
