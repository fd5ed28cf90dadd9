"""The commands: each parses, calls and prints. Numerical imports stay inside the command."""
