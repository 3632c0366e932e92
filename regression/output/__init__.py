"""Run sheets, reports and plots."""
