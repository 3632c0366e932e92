"""Bodies that enclose points, and the linear programs that the c criterion solves."""
