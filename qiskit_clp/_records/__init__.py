"""What planning hands on to analysis and storage: a run, its PUBs and their experiments."""
