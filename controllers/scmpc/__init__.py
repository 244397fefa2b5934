"""The scenario-based MPC."""
