"""The search for the layout that is lightest once it has catalogue sections."""
