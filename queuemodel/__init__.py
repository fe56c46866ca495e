"""What a queue is: arrivals, distributions, rules, model files, result types and errors.

Nothing here says how a queue moves. `sim` and `analytic` each write that for themselves.
"""
