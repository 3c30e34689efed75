"""Systems of FMUs in the SSP standard, versions 1.0 and 2.0.

FMPy's reader takes only archives of 1.0, and stops at a prefix that an annotation does not declare, so it is not used.
"""
