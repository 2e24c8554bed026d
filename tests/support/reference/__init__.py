"""A second, naive statement of the rules, and random worlds to compare the extension with it.

Nothing here shares code or data with the extension. `world`, `tables` and `followed` hold the
facts. `catalog`, `parameters`, `evaluator` and `mirrors` say who holds what, and `sight` who is
told of it. `verdict`, `restrictions`, `contributions`, `renames` and the modules of calls and of
writes say who may change what, and `entitlement` what no change may do. The rest makes worlds and
changes at random, moves them in and out of a database, and compares.
"""
