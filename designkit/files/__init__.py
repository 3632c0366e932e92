"""What the front ends share: tables, problem files, units, expressions, outputs and reports."""
