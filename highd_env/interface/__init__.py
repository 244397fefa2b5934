"""What an agent and its user meet: actions, the observation, the true scene, and pictures."""
