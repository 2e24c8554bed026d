"""A second, naive statement of the rules, and random worlds to compare the extension with it.

Nothing here shares code or data with the extension. `world`, `catalog`, `parameters` and
`evaluator` say who holds what. `verdict`, `calls` and `writes` say who may change what. The rest
makes worlds and changes at random, moves them in and out of a database, and compares.
"""
