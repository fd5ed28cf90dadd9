"""Non-negative probability laws for service times, intervals, batches and demands."""
