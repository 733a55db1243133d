"""Times as files write them. Each function gives numbers or datetime64 values."""
