"""What every command that drives agents shares, from its options to its folder."""
