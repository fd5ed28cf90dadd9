"""Read a request log, replay it, and fit a model to it."""
