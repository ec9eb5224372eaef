"""Failures that the command line reports in one line, without a traceback."""


class HarnessError(Exception):
    """Something the user can put right. The message says what."""


class NotMeasured(Exception):
    """The records that a table, figure or verdict needs are not in the folder."""
