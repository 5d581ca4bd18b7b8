from nbconvert import HTMLExporter


class SlidersExporter(HTMLExporter):
    pass
