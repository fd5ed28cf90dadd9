"""What can be computed about a system without simulating it."""
