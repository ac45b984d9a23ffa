"""The machinery under a reduction: memory, scratch files, threads, and the caches."""
