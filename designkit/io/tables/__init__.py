"""Tables from CSV, TSV, xlsx and DataFrames, and tables written out."""
