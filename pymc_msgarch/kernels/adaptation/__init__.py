"""Where chains start, and how tuning fits the surrogates and the proposals of `jump`.

Nothing adapts once tuning ends. Start with `tuning`.
"""
