"""Exit codes. Those for signals are the shell's: 128 and the signal's number."""

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141
