"""From the true state to the observation."""
