"""The widgets, in NiceGUI. They show a `Workbench`, and keep no state of their own."""
