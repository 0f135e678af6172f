"""The deterministic engine.

`simulate` adds the rows that delays need (`memory`), turns the terms into a `program` (`compiler`), and has a
`solver` step it from one of the run's `events` to the next. `kernel/` is the compiled code that does the stepping.
"""
