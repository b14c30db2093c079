"""Show results: as text in a terminal, as matplotlib figures, or as an HTML page.

`views/` decides what to show of each experiment, and describes it with the records in
`elements.py`. `text/`, `plots/` and `html_page.py` then draw those descriptions. Nothing here
runs an experiment.
"""
