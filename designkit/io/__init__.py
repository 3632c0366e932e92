"""Files in and out: text, tables, problem files and saved results."""
