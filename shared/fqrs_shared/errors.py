"""The one error for input that will never be scored as it stands."""


class RejectionError(ValueError):
    """Carries a stable snake_case `code` and a plain `message`.

    The message goes to the sender and may quote the input, so log the code alone.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise RejectionError("input_too_large", f"The input is too large: the limit is {limit:,} {what}.")
