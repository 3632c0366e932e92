"""Which settings are allowed, and the candidates and samples among them."""
