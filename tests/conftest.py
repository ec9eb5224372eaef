"""Ctrl-C must reach the tests of it, even where a shell has started us with SIGINT ignored."""

import signal

signal.signal(signal.SIGINT, signal.default_int_handler)
