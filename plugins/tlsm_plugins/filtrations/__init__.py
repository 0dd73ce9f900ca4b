"""Built-in filtrations."""
