"""What the harness knows of the built-in queue alone: its identities, its conventions, and random queues."""
