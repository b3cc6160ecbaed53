"""The HTML report: its opening sentences, its pictures and its template.

Start with `render`.
"""
