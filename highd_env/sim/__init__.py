"""The compiled simulation: arrays with a batch axis, and the functions that step them."""
