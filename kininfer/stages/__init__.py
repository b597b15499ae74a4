"""Each stage from files or objects to its result and the files that hold it."""
