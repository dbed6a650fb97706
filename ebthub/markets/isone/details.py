"""What is kept with a message for ISO New England."""

from ebthub.core.custody.details import Arrival


class Submission(Arrival):
    app: str = ""
    reference: str = ""
    # The HTTP status, for the page that came of it.
    status: int = 0
