"""What makes one information matrix better than another."""
