"""Did the panel's dependence change, and what else did?"""
