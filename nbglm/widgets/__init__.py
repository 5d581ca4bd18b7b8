"""Explorers: ipywidgets controls over charts that Python has computed ahead.

A result describes a `Scene`, and `Explorer` shows it. The browser is sent every frame at once, so
the controls need no kernel. `static/` is built from `js/`. `scene`, `payload`, `standalone`
and `own` may be imported without loading ipywidgets.
"""
