"""Sample paths, what they occupy, which requests they refuse, and estimates from them."""
