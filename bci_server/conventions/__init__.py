"""How connectors and files describe a signal and its markers: the one set of rules for both.

`acquisition` and `recordings` only fetch values and timestamps. What those mean is decided here, so that a stream and
a recording of it give the same trials. Nothing here has a thread, a socket or a clock.

| question | module |
|---|---|
| What does each column hold? Read this first. | `layout`, with `names`, `description` and `overrides` |
| Which microvolts and trigger codes are in these samples? | `unpacker`, with `units` and `triggers` |
| Which streams carry markers, and what do their samples say? | `marker_streams` |
| Are these two markers one cue? | `echoes` |
| What is the true sample rate, and what unit do the timestamps have? | `rates` |
| When was each sample taken, and where are the gaps? | `timefit` as samples arrive, `smoothing` for a whole file |
"""
