"""What an operator does with the records: export, resend, back up, restore and erase."""


class RecordsError(Exception):
    """The command cannot start or go on. The message says what to do."""
