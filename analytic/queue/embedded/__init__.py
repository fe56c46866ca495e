"""One server with any laws of time: bulks, times by size, semi-Markov service, vacations and a drop.

The queue starts afresh whenever the server is on and no service runs, so it is a Markov regenerative process (Cinlar,
1975, chapter 10). The embedded chain is that of the number waiting, the state of the service and the arrival phase at
those moments. With too few waiting, one move of it is a whole absence. Time averages follow by walking through each
move. No law is replaced by a phase-type fit.
"""
