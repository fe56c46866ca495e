"""One plain server with any service law, through the chain of the moments at which services start.

Level n of that chain is a service that starts with n in the system, and level 0 is one idle step. This is
the usual chain at departures with its idle periods written out, so no inverse of D0 is needed.
"""
