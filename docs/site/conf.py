"""Sphinx's settings. build.py is the command."""

project = html_title = "Ripplebeam"
extensions = ["myst_parser"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of a flag into a dash
highlight_language = "text"
suppress_warnings = ["misc.highlighting_failure"]  # an excerpt need not parse

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_search_summary = False  # a browser will not fetch it from a file
html_copy_source = html_show_copyright = html_show_sphinx = html_use_index = False
