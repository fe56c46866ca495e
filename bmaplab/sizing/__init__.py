"""The least capacity or servers, or the highest arrival rate, that meets a target: exactly, or by simulation."""
