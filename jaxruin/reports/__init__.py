"""Pictures, and the analysis of a claims file as text, JSON or a web page."""
