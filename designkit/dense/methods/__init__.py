"""The inner methods, which improve a design on a working set."""
