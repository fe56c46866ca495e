"""All that leans on numba's internals. It only adds speed, and plain numba stands in for what fails to import."""
