"""The wait and the delay, from the path of one tagged customer: its moments, and its law on a grid."""
