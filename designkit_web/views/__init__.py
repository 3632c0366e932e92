"""The widgets, in NiceGUI. They show a `Workspace`, and keep no state of their own."""
