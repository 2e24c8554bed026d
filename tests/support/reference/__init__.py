"""A second, naive statement of the rules, and random worlds to compare the extension with it.

Nothing here shares code or data with the extension. `world`, `tables` and `followed` hold the
facts. `catalog`, `parameters`, `evaluator` and `mirrors` say who holds what. `verdict`, `calls`,
`renames` and the three modules of writes say who may change what. The rest makes worlds and changes
at random, moves them in and out of a database, and compares.
"""
