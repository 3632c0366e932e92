"""What the page asks of the kit. These functions run in the worker process."""
