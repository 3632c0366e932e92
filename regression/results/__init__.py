"""Plans and evaluations, as users get them."""
