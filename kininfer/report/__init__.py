"""Plots, and the HTML page that shows a result folder."""

REPORT = "report.html"
