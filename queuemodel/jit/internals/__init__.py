"""All that leans on numba's internals. It only adds speed, so `kernels.py` does without any file that fails."""
