"""Pictures, and the analysis of a model as text or a web page.

A `Study` says what is asked, `analyze` computes every figure, `sections` puts them into words and tables, and
`as_text` and `as_html` lay those out. The command and `report` differ only in how they make the `Study`.
"""
