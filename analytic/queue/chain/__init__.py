"""The Markov chain of every state: any mix of the rules, for service that runs in stages."""
