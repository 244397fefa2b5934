"""Training with Stable-Baselines3. Needs the ``rl`` extra."""
