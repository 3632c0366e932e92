"""Reports, schedules, drawings and exports."""
