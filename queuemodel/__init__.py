"""What a model is: arrivals, distributions, the built-in queue, model files, result types and errors.

Nothing here says how a model moves. `sim` and `analytic` each write that for themselves.
"""
