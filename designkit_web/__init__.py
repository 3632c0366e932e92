"""The page of ``designkit serve``: forms and drawings over the problem files. Nothing is public."""
