"""The protocol of a policy, and what makes users' code and other actions fit it."""
