"""One bulk server in continuous time with any service law: BMAP/G^(a,b)/1, with or without a capacity.

The chain is that of the number waiting when a service ends, with each idle step as a move of its own (Neuts, 1967;
Gupta and Vijaya Laxmi, 2001). Time averages follow by walking through one service.
"""
