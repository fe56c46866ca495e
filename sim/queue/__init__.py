"""What the simulator knows of the built-in queue alone: its engines, its rare regimes and its rare losses."""
