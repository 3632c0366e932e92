"""Which key of a problem file each field of the page shows. Plain data, with no widgets."""
