"""Small loss probabilities, by stratified phases, importance sampling and splitting.

The queue is watched at the events of its environment: the arrivals and the interruptions, as one chain. Roots, which
are plain paths, supply the states in which it is at a usual level. By Kac's formula, the loss per event is the mean,
over those states, of the loss until the queue is next in such a state. Weighted particles follow these excursions.

A rough importance function decides where the particles go and which are split or dropped. Every such choice is
made up for in the weights, so a poor importance function adds no bias. But it can make a way to the loss so
rarely drawn that a run misses it, and `estimator.py` warns of the signs of that. No solver is consulted.
"""
