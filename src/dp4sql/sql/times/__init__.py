"""Dates, times, zones and intervals. Only the binder knows an instant or an interval as such."""
