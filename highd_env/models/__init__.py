"""The physics and geometry that the kernel, the generator and the controllers share."""
