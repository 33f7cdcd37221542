"""What earlier releases did differently. The numerical code knows nothing of it.

`storage/format_1.py` reads their files. This package says what their stored work means.
"""
