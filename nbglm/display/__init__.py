"""Descriptions of tables and charts, and the renderers that draw them.

A result describes itself once, and knows nothing of text, HTML, LaTeX or matplotlib.

A table. `coefficient_table`, `anova_table` and `frame_table` build one from a frame; build it from
`Column`s for full control.

>>> import pandas as pd
>>> from nbglm.display.displayed import Displayed
>>> from nbglm.display.report import Fact, Report
>>> from nbglm.display.table import coefficient_table
>>> class Summary(Displayed):
...     def _describe(self):
...         frame = pd.DataFrame(
...             [[1.5, 0.25, 6.0, 1.97e-9]],
...             index=["dose"],
...             columns=["Estimate", "Std. Error", "z value", "Pr(>|z|)"],
...         )
...         table = coefficient_table(frame, caption="Coefficients")
...         return Report(
...             "Logistic regression",
...             code="dead ~ dose - 1",
...             tables=[table],
...             facts=[Fact("Residual deviance", 29.9172, "on 10 df")],
...             text=["Coefficients:", table, "", "Residual deviance: 29.917"],  # R's own prose
...         )
>>> print(Summary())
Coefficients:
     Estimate Std. Error z value Pr(>|z|)
dose     1.50       0.25       6 1.97e-09 ***
---
Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1
<BLANKLINE>
Residual deviance: 29.917

A chart. A `plot(ax=None)` method returns `draw(chart, ax)`; a result that displays as its plot
derives from `Plotted` and implements `_chart()` as well. Pass all the data: renderers thin it.

>>> from nbglm.display.chart import Band, Chart, Line, Points
>>> from nbglm.display.figure import draw
>>> x = [1, 2, 3]
>>> layers = [Points(x, [2, 3, 5]), Band(x, [1, 2, 4], [3, 4, 6]), Line(x, [2, 3.3, 4.8])]
>>> draw(Chart(layers, x="dose", y="response")).axes[0].get_xlabel()
'dose'

`numbers` has R's `format`, `format.pval` and `formatC`, for figures inside sentences.
"""
